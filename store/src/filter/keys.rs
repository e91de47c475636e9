//! Tests of numbers, moved from keys to each block's codes.

use std::ops::Bound;

use arrow::{
    array::{ArrayRef, BooleanBufferBuilder},
    buffer::BooleanBuffer,
    datatypes::DataType,
};

use super::arrow_test::{ArrowTest, has_key};
use crate::encoding::code_filter::{CodeTest, MOST_RANGES};
use crate::encoding::native::{KEY_LIMIT, Native};
use crate::encoding::numbers::Numbers;
use crate::selection::Selection;
use crate::simd::Simd;

/// A long list whose keys lie within this span becomes a bitmap.
const WIDEST_LIST_BITMAP: i128 = 1 << 21;

pub(super) enum KeyTest {
    /// Both ends are inclusive.
    Range(i128, i128),
    /// Sorted and distinct.
    List(Vec<i128>),
    Bitmap {
        first: i64,
        bits: BooleanBuffer,
    },
}

impl KeyTest {
    pub fn new(test: &ArrowTest, data_type: &DataType) -> Option<Self> {
        let native = Native::of(data_type)?;
        let end = |bound: &Bound<ArrayRef>, inward: i128| match bound {
            Bound::Included(end) => native.keys(end)[0],
            Bound::Excluded(end) => native.keys(end)[0] + inward,
            Bound::Unbounded => -inward * KEY_LIMIT,
        };
        match test {
            ArrowTest::Range(lower, upper) => Some(Self::Range(end(lower, 1), end(upper, -1))),
            ArrowTest::List(list) => {
                let keys = native.keys(&list.values);
                let mut keys: Vec<i128> = list.positions().map(|position| keys[position]).collect();
                keys.sort_unstable();
                keys.dedup();
                Some(Self::bitmap_of(&keys).unwrap_or(Self::List(keys)))
            }
            ArrowTest::Bitmap { first, bits, .. } => Some(Self::Bitmap {
                first: *first,
                bits: bits.clone(),
            }),
            ArrowTest::Like { .. } | ArrowTest::Opaque(_) => None,
        }
    }

    fn bitmap_of(keys: &[i128]) -> Option<Self> {
        let (&first, &last) = (keys.first()?, keys.last()?);
        if keys.len() <= MOST_RANGES || last - first >= WIDEST_LIST_BITMAP {
            return None;
        }
        let mut bits = BooleanBufferBuilder::new(0);
        bits.append_n((last - first) as usize + 1, false);
        keys.iter()
            .for_each(|key| bits.set_bit((key - first) as usize, true));
        Some(Self::Bitmap {
            first: first.try_into().ok()?,
            bits: bits.finish(),
        })
    }

    #[inline]
    fn passes(&self, key: i128) -> bool {
        match self {
            Self::Range(low, high) => (*low..=*high).contains(&key),
            Self::List(keys) => keys.binary_search(&key).is_ok(),
            Self::Bitmap { first, bits } => has_key(*first, bits, key),
        }
    }

    pub fn filter(&self, simd: Simd, numbers: &Numbers, selection: &Selection) -> Selection {
        let passed = self.filter_codes(simd, numbers, selection);
        if numbers.exceptions().len() == 0 {
            return passed;
        }
        let mut words = passed.to_words();
        for (row, key) in numbers.exceptions() {
            words[row / 64] &= !(1 << (row % 64));
            words[row / 64] |= u64::from(self.passes(key.into())) << (row % 64);
        }
        selection.and(words)
    }

    fn filter_codes(&self, simd: Simd, numbers: &Numbers, selection: &Selection) -> Selection {
        let run = |test: CodeTest| numbers.codes.filter(simd, &test, selection);
        match self {
            Self::Range(low, high) => {
                return run(CodeTest::Ranges(
                    codes_between(numbers, *low, *high).as_slice(),
                ));
            }
            Self::List(keys) => {
                let keys = &keys[keys.partition_point(|&key| key < numbers.key(0))..];
                let keys =
                    &keys[..keys.partition_point(|&key| key <= numbers.key(numbers.codes.max))];
                if keys.len() <= MOST_RANGES {
                    let ranges: Vec<_> = keys
                        .iter()
                        .filter_map(|&key| codes_between(numbers, key, key))
                        .collect();
                    return run(CodeTest::Ranges(&ranges));
                }
            }
            Self::Bitmap { first, bits } if numbers.stride == 1 && numbers.scale.is_none() => {
                let first = i128::from(*first);
                let add = (numbers.base - first) as u64;
                return match codes_between(numbers, first, first + bits.len() as i128 - 1) {
                    Some(within) => run(CodeTest::Bitmap {
                        within,
                        add,
                        bits: bits.values(),
                    }),
                    None => Selection::none(selection.rows()),
                };
            }
            Self::Bitmap { .. } => {}
        }
        run(CodeTest::Each(&|code| self.passes(numbers.key(code))))
    }
}

/// The inclusive range of a block's codes whose keys are from `low` to `high`.
fn codes_between(numbers: &Numbers, low: i128, high: i128) -> Option<(u64, u64)> {
    let (first, past) = (codes_below(numbers, low), codes_below(numbers, high + 1));
    (first < past).then(|| (first as u64, (past - 1) as u64))
}

/// How many of the codes up to the block's largest have a key below `key`.
fn codes_below(numbers: &Numbers, key: i128) -> u128 {
    let (mut low, mut high) = (0, u128::from(numbers.codes.max) + 1);
    if numbers.scale.is_none() {
        let distance = u128::try_from(key - numbers.base).unwrap_or(0);
        return distance.div_ceil(numbers.stride.into()).min(high);
    }
    while low < high {
        let middle = low.midpoint(high);
        if numbers.key(middle as u64) < key {
            low = middle + 1
        } else {
            high = middle
        }
    }
    low
}
