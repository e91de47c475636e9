//! What a block's smallest and largest values say about a test.

use std::{cmp::Ordering, ops::Bound};

use arrow::{
    array::{Array, ArrayRef, DynComparator, make_comparator},
    compute::SortOptions,
};

use super::arrow_test::ArrowTest;
use super::like::LikePattern;
use crate::chunk::BlockBounds;
use crate::encoding::strings;

/// Checking a longer list against each block's bounds costs more than it saves.
const LONGEST_LIST: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    NoRow,
    /// Every row passes that is not null.
    EveryValue,
    Unknown,
}

impl Verdict {
    fn of(possible: bool, certain: bool) -> Self {
        match (possible, certain) {
            (false, _) => Self::NoRow,
            (true, true) => Self::EveryValue,
            (true, false) => Self::Unknown,
        }
    }
}

pub(super) struct BoundsTest {
    min: ArrayRef,
    max: ArrayRef,
    /// Called only for blocks whose bounds are known.
    judge: Judge,
}

type Judge = Box<dyn Fn(usize) -> Verdict + Send + Sync>;

/// Compares each block's bounds with constants.
struct Against {
    min: DynComparator,
    max: DynComparator,
}

impl BoundsTest {
    pub fn new(test: &ArrowTest, bounds: &BlockBounds) -> Option<Self> {
        let (min, max) = (bounds.min.clone()?, bounds.max.clone()?);
        let against = |constants: &ArrayRef| {
            let comparator =
                |bounds| make_comparator(bounds, constants, SortOptions::default()).ok();
            Some(Against {
                min: comparator(&min)?,
                max: comparator(&max)?,
            })
        };
        let judge: Judge = match test {
            ArrowTest::Range(lower, upper) => {
                let end = |bound: &Bound<ArrayRef>| match bound {
                    Bound::Included(end) => against(end).map(|against| Some((against, true))),
                    Bound::Excluded(end) => against(end).map(|against| Some((against, false))),
                    Bound::Unbounded => Some(None),
                };
                judge_range(end(lower)?, end(upper)?)
            }
            ArrowTest::List(list) if list.values.len() <= LONGEST_LIST => {
                judge_list(against(&list.values)?, list.positions().collect())
            }
            ArrowTest::Like { pattern, .. } => {
                judge_prefix(&LikePattern::parse(pattern), &min, &max)?
            }
            ArrowTest::Bitmap {
                first,
                bits,
                native,
            } => {
                let (mins, maxes) = (native.keys(&min), native.keys(&max));
                let keys = i128::from(*first)..i128::from(*first) + bits.len() as i128;
                Box::new(move |block| {
                    Verdict::of(maxes[block] >= keys.start && mins[block] < keys.end, false)
                })
            }
            _ => return None,
        };
        Some(Self { min, max, judge })
    }

    pub fn verdict(&self, block: usize) -> Verdict {
        if self.min.is_null(block) || self.max.is_null(block) {
            Verdict::Unknown
        } else {
            (self.judge)(block)
        }
    }
}

/// Each end comes with whether it is inclusive.
fn judge_range(lower: Option<(Against, bool)>, upper: Option<(Against, bool)>) -> Judge {
    Box::new(move |block| {
        let (mut possible, mut certain) = (true, true);
        if let Some((end, inclusive)) = &lower {
            let inside = if *inclusive {
                Ordering::is_ge
            } else {
                Ordering::is_gt
            };
            possible &= inside((end.max)(block, 0));
            certain &= inside((end.min)(block, 0));
        }
        if let Some((end, inclusive)) = &upper {
            let inside = if *inclusive {
                Ordering::is_le
            } else {
                Ordering::is_lt
            };
            possible &= inside((end.min)(block, 0));
            certain &= inside((end.max)(block, 0));
        }
        Verdict::of(possible, certain)
    })
}

fn judge_list(list: Against, positions: Vec<usize>) -> Judge {
    Box::new(move |block| {
        let mut orders = positions
            .iter()
            .map(|&value| ((list.min)(block, value), (list.max)(block, value)));
        let within = orders.find(|(min, max)| min.is_le() && max.is_ge());
        Verdict::of(
            within.is_some(),
            within == Some((Ordering::Equal, Ordering::Equal)),
        )
    })
}

fn judge_prefix(pattern: &LikePattern, min: &ArrayRef, max: &ArrayRef) -> Option<Judge> {
    let prefix = Some(pattern.prefix()).filter(|prefix| !prefix.is_empty())?;
    let bounds = strings::values_of(min)?
        .into_iter()
        .zip(strings::values_of(max)?);
    let possible: Vec<bool> = bounds
        .map(|(min, max)| (min <= prefix || min.starts_with(prefix)) && max >= prefix)
        .collect();
    Some(Box::new(move |block| Verdict::of(possible[block], false)))
}
