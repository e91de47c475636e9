//! Tests codes without widening them.

use super::codes::{Codes, SPARSE_ROWS, Scratch, group_mask, with_lane};
use crate::base::bits::{count_ones, for_each_one};
use crate::selection::Selection;
use crate::simd::{GROUP, GROUP_WORDS, GroupMask, Lane, Simd};

/// More ranges than this are slower than a look-up.
pub(crate) const MOST_RANGES: usize = 8;

/// Which codes pass.
pub(crate) enum CodeTest<'a> {
    /// Those in any of a few inclusive ranges.
    Ranges(&'a [(u64, u64)]),
    /// Those in the inclusive range `within` for which bit `code + add` is set.
    Bitmap {
        within: (u64, u64),
        add: u64,
        bits: &'a [u8],
    },
    /// Those that the function accepts.
    Each(&'a dyn Fn(u64) -> bool),
}

impl CodeTest<'_> {
    #[inline(always)]
    fn passes(&self, code: u64) -> bool {
        match *self {
            Self::Ranges(ranges) => ranges
                .iter()
                .any(|&(low, high)| (low..=high).contains(&code)),
            Self::Bitmap {
                within: (low, high),
                add,
                bits,
            } => {
                let bit = code.wrapping_add(add) as usize;
                (low..=high).contains(&code)
                    & (bits.get(bit / 8).unwrap_or(&0) >> (bit % 8) & 1 != 0)
            }
            Self::Each(passes) => passes(code),
        }
    }
}

/// The codes that one group can hold.
#[derive(Clone, Copy)]
struct Reach {
    step: u64,
    last: u64,
}

impl Reach {
    /// A range of codes as the lowest lane and the span, if any lane can be in it.
    fn lanes_in(self, (low, high): (u64, u64)) -> Option<(u64, u64)> {
        let (low, high) = (low.max(self.step), high.min(self.last));
        (low <= high).then(|| (low - self.step, high - low))
    }

    /// The answer for the whole group, when it takes no look at the lanes.
    fn settles(self, test: &CodeTest) -> Option<bool> {
        let ranges = match test {
            _ if self.step == self.last => return Some(test.passes(self.step)),
            CodeTest::Ranges(ranges) => ranges,
            CodeTest::Bitmap { within, .. } => {
                return self.lanes_in(*within).is_none().then_some(false);
            }
            CodeTest::Each(_) => return None,
        };
        if ranges
            .iter()
            .any(|&(low, high)| low <= self.step && self.last <= high)
        {
            return Some(true);
        }
        ranges
            .iter()
            .all(|&range| self.lanes_in(range).is_none())
            .then_some(false)
    }

    fn byte_set(self, test: &CodeTest) -> [u8; 32] {
        let mut set = [0; 32];
        for (lane, code) in (self.step..=self.last).enumerate().take(256) {
            set[lane / 8] |= u8::from(test.passes(code)) << (lane % 8);
        }
        set
    }
}

impl Codes {
    /// The chosen rows whose codes pass.
    pub fn filter(&self, simd: Simd, test: &CodeTest, selection: &Selection) -> Selection {
        let mut words = selection.to_words();
        with_lane!(self.width, L => simd.run(
            #[inline(always)]
            || self.filter_lanes::<L>(simd, test, &mut words)
        ));
        Selection::from_words(self.rows(), words)
    }

    #[inline(always)]
    fn filter_lanes<L: Lane>(&self, simd: Simd, test: &CodeTest, words: &mut [u64]) {
        let mut scratch = Scratch::<L>::new();
        let largest_lane = u64::MAX.checked_shr(64 - self.width as u32).unwrap_or(0);
        let mut byte_set: Option<(u64, [u8; 32])> = None;
        for (group, words) in words.chunks_mut(GROUP_WORDS).enumerate() {
            let chosen = group_mask(words);
            let count = count_ones(&chosen);
            if count == 0 {
                continue;
            }
            let step = self.step(group);
            let reach = Reach {
                step,
                last: step.saturating_add(largest_lane).min(self.max),
            };
            let passes = |lane: L| test.passes(step.wrapping_add(lane.into()));
            let passed = if let Some(all) = reach.settles(test) {
                [if all { u64::MAX } else { 0 }; GROUP_WORDS]
            } else if count <= SPARSE_ROWS / 2 {
                test_singly(&chosen, |row| passes(self.lane(group * GROUP + row)))
            } else {
                let lanes = self.unpack(group, &mut scratch);
                match (test, bytemuck::cast_slice::<L, u8>(lanes).try_into()) {
                    (&CodeTest::Ranges(&[range]), _) => in_ranges(simd, lanes, reach, &[range]),
                    (_, Ok(bytes)) => {
                        byte_set.take_if(|(made_for, _)| *made_for != step);
                        let (_, set) = byte_set.get_or_insert_with(|| (step, reach.byte_set(test)));
                        simd.in_byte_set(bytes, set)
                    }
                    (&CodeTest::Ranges(ranges), _) => in_ranges(simd, lanes, reach, ranges),
                    (&CodeTest::Bitmap { within, add, bits }, _) if count > GROUP / 8 => {
                        let mut found = simd.look_up(lanes, add.wrapping_add(step), bits);
                        let inside = in_ranges(simd, lanes, reach, &[within]);
                        found
                            .iter_mut()
                            .zip(inside)
                            .for_each(|(word, inside)| *word &= inside);
                        found
                    }
                    _ => test_singly(&chosen, |row| passes(lanes[row % GROUP])),
                }
            };
            words
                .iter_mut()
                .zip(passed)
                .for_each(|(word, passed)| *word &= passed);
        }
    }
}

#[inline(always)]
fn test_singly(chosen: &GroupMask, passes: impl Fn(usize) -> bool) -> GroupMask {
    let mut passed = GroupMask::default();
    for_each_one(chosen, |row| {
        passed[row / 64] |= u64::from(passes(row)) << (row % 64)
    });
    passed
}

#[inline(always)]
fn in_ranges<L: Lane>(
    simd: Simd,
    lanes: &[L; GROUP],
    reach: Reach,
    ranges: &[(u64, u64)],
) -> GroupMask {
    let mut passed = GroupMask::default();
    for (low, span) in ranges.iter().filter_map(|&range| reach.lanes_in(range)) {
        let inside = simd.in_range(lanes, low, span);
        passed
            .iter_mut()
            .zip(inside)
            .for_each(|(word, inside)| *word |= inside);
    }
    passed
}
