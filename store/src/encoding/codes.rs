//! Small unsigned integers, one a row: the core of every encoding but plain Arrow.
//!
//! Codes are read a group of 1,024 at a time, unpacked to the narrowest lane type that holds
//! them. Choosing rows and comparing happen on those lanes; only survivors are widened.

use std::mem::MaybeUninit;

use arrow::{
    buffer::{Buffer, ScalarBuffer},
    datatypes::ArrowNativeType,
};

use crate::base::bits::{count_ones, for_each_one};
use crate::base::error::{Result, StoreError, ensure};
use crate::base::wire::Reader;
use crate::selection::Selection;
use crate::simd::{GROUP, GROUP_WORDS, GroupMask, Lane, Simd};

/// Up to this many rows of a group are cheaper to pick out one by one than to unpack.
pub(super) const SPARSE_ROWS: usize = 24;

pub(super) const PACKED: u8 = 0;
pub(super) const STEPPED: u8 = 1;
pub(super) const RUNS: u8 = 2;

/// Evaluates `$body` with `$lane` naming the lane type for a bit width.
macro_rules! with_lane {
    ($width:expr, $lane:ident => $body:expr) => {
        match $width {
            0..=8 => {
                type $lane = u8;
                $body
            }
            9..=16 => {
                type $lane = u16;
                $body
            }
            17..=32 => {
                type $lane = u32;
                $body
            }
            _ => {
                type $lane = u64;
                $body
            }
        }
    };
}
pub(super) use with_lane;

#[repr(align(64))]
pub(super) struct Scratch<L>(pub [L; GROUP]);

impl<L: Lane> Scratch<L> {
    #[inline(always)]
    pub fn new() -> Self {
        Self([L::truncate(0); GROUP])
    }
}

enum Layout {
    /// Whole groups are bit-packed, unless they fill their lanes. The rest are plain lanes.
    Packed,
    /// Packed, with a step for each group that is added to its lanes. It suits sorted values.
    Stepped(ScalarBuffer<u64>),
    /// A plain lane for each run of equal codes, and the row at which each run ends.
    Runs(ScalarBuffer<u16>),
}

pub(crate) struct Codes {
    rows: usize,
    /// The bits of a lane that are in use.
    pub(super) width: usize,
    /// No code is larger.
    pub max: u64,
    layout: Layout,
    lanes: Buffer,
}

pub(super) fn lane_bytes(width: usize) -> usize {
    with_lane!(width, L => size_of::<L>())
}

/// The lanes that hold `rows` codes of `width` bits in the packed layout.
pub(super) fn packed_lanes<L: Lane>(rows: usize, width: usize) -> usize {
    if width == 0 {
        0
    } else {
        rows / GROUP * L::LANES * width + rows % GROUP
    }
}

/// The part of a block's bitmap that covers one group.
#[inline(always)]
pub(super) fn group_mask(words: &[u64]) -> GroupMask {
    words.try_into().unwrap_or_else(|_| {
        let mut mask = GroupMask::default();
        mask[..words.len()].copy_from_slice(words);
        mask
    })
}

impl Codes {
    pub fn read(reader: &mut Reader, rows: usize) -> Result<Self> {
        let (tag, width, max) = (reader.u8()?, usize::from(reader.u8()?), reader.u64()?);
        ensure(width <= 64, "codes are wider than 64 bits")?;
        let mut lane_count = with_lane!(width, L => packed_lanes::<L>(rows, width));
        let layout = match tag {
            PACKED => Layout::Packed,
            STEPPED => {
                let steps = reader.values()?;
                ensure(steps.len() == rows.div_ceil(GROUP), "a group has no step")?;
                Layout::Stepped(steps)
            }
            RUNS => {
                let ends = reader.values::<u16>()?;
                let covered = ends.last().map(|&end| usize::from(end)) == Some(rows);
                ensure(covered && ends.is_sorted(), "runs do not cover their block")?;
                lane_count = ends.len();
                Layout::Runs(ends)
            }
            _ => return Err(StoreError::damaged("codes have an unknown layout")),
        };
        let lanes = reader.buffer()?;
        ensure(
            lanes.len() == lane_count * lane_bytes(width),
            "codes have the wrong size",
        )?;
        Ok(Self {
            rows,
            width,
            max,
            layout,
            lanes,
        })
    }

    /// Reads every code, to check that none passes `max` and no lane passes the width.
    pub fn validate(&self) -> Result<()> {
        let codes = self.map::<u64, _>(Simd::best(), &Selection::all(self.rows), |code| code);
        let in_range = codes.chunks(GROUP).enumerate().all(|(group, codes)| {
            let step = self.step(group);
            let lanes = codes.iter().map(|code| code.wrapping_sub(step));
            let largest = lanes.fold(0, u64::max);
            largest.unbounded_shr(self.width as u32) == 0
                && step
                    .checked_add(largest)
                    .is_some_and(|code| code <= self.max)
        });
        ensure(in_range, "a code is out of range")
    }

    pub fn name(&self) -> &'static str {
        match self.layout {
            _ if self.max == 0 => "constant",
            Layout::Packed => "packed",
            Layout::Stepped(_) => "stepped",
            Layout::Runs(_) => "runs",
        }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    #[inline(always)]
    pub(super) fn step(&self, group: usize) -> u64 {
        match &self.layout {
            Layout::Stepped(steps) => steps[group],
            _ => 0,
        }
    }

    /// The stored lanes of one group, and whether they need unpacking.
    #[inline(always)]
    fn stored<L: Lane>(&self, group: usize) -> (&[L], bool) {
        let lanes = &bytemuck::cast_slice::<u8, L>(&self.lanes)[group * L::LANES * self.width..];
        if (group + 1) * GROUP <= self.rows {
            (&lanes[..L::LANES * self.width], self.width != L::T)
        } else {
            (lanes, false)
        }
    }

    /// The lanes of one group. Those past the block's end are unspecified.
    pub(super) fn unpack<'a, L: Lane>(
        &'a self,
        group: usize,
        Scratch(out): &'a mut Scratch<L>,
    ) -> &'a [L; GROUP] {
        if let Layout::Runs(ends) = &self.layout {
            let first_row = group * GROUP;
            let first_run = ends.partition_point(|&end| usize::from(end) <= first_row);
            let values = bytemuck::cast_slice::<u8, L>(&self.lanes);
            let mut filled = 0;
            for (&end, &value) in ends.iter().zip(values).skip(first_run) {
                let end = (usize::from(end) - first_row).min(GROUP);
                out[filled..end].fill(value);
                filled = end;
                if filled == GROUP {
                    break;
                }
            }
            return out;
        }
        match self.stored::<L>(group) {
            _ if self.width == 0 => out.fill(L::truncate(0)),
            // SAFETY: `stored` gives exactly one packed group, and `out` is one group long.
            (packed, true) => unsafe { L::unchecked_unpack(self.width, packed, out) },
            (plain, false) => match plain.try_into() {
                Ok(whole) => return whole,
                Err(_) => out[..plain.len()].copy_from_slice(plain),
            },
        }
        out
    }

    /// The lane of one row, without its group's step.
    #[inline(always)]
    pub(super) fn lane<L: Lane>(&self, row: usize) -> L {
        if let Layout::Runs(ends) = &self.layout {
            let run = ends.partition_point(|&end| usize::from(end) <= row);
            return bytemuck::cast_slice(&self.lanes)[run];
        }
        match self.stored::<L>(row / GROUP) {
            _ if self.width == 0 => L::truncate(0),
            // SAFETY: `stored` gives exactly one packed group.
            (packed, true) => unsafe {
                L::unchecked_unpack_single(self.width, packed, row % GROUP)
            },
            (plain, false) => plain[row % GROUP],
        }
    }

    pub fn get(&self, row: usize) -> u64 {
        let lane = with_lane!(self.width, L => Into::<u64>::into(self.lane::<L>(row)));
        self.step(row / GROUP).wrapping_add(lane)
    }

    /// The chosen rows' codes, each turned by `value` into the bytes of one `N`.
    ///
    /// `T` may differ from `N` because compilers vectorize `[i64; 2]`, but not `i128`.
    pub fn map<N: ArrowNativeType, T: bytemuck::Pod>(
        &self,
        simd: Simd,
        selection: &Selection,
        value: impl Fn(u64) -> T + Copy,
    ) -> Vec<N> {
        const { assert!(size_of::<N>() == size_of::<T>() && align_of::<N>() >= align_of::<T>()) };
        let count = selection.count();
        let mut values = Vec::<N>::with_capacity(count);
        if count == 0 {
            return values;
        }
        // SAFETY: the vector has room for `count` of `N`, and so of `T`, as asserted above.
        let out = unsafe { std::slice::from_raw_parts_mut(values.as_mut_ptr().cast(), count) };
        let chosen = selection.words();
        let written = with_lane!(self.width, L => simd.run(
            #[inline(always)]
            || self.map_lanes::<L, T>(simd, chosen, out, value)
        ));
        // SAFETY: that many were written, and any bits make a valid Arrow native value.
        unsafe { values.set_len(written) };
        values
    }

    #[inline(always)]
    fn map_lanes<L: Lane, T>(
        &self,
        simd: Simd,
        chosen: Option<&[u64]>,
        out: &mut [MaybeUninit<T>],
        value: impl Fn(u64) -> T,
    ) -> usize {
        let (mut unpacked, mut picked) = (Scratch::<L>::new(), Scratch::<L>::new());
        let mut masks = chosen.map(|words| words.chunks(GROUP_WORDS));
        let mut written = 0;
        for group in 0..self.rows.div_ceil(GROUP) {
            let rows = GROUP.min(self.rows - group * GROUP);
            let mask = masks.as_mut().and_then(Iterator::next).map(group_mask);
            let lanes = match mask.map(|mask| (mask, count_ones(&mask))) {
                Some((_, 0)) => continue,
                Some((mask, count)) if count <= SPARSE_ROWS => {
                    let mut next = 0;
                    for_each_one(&mask, |row| {
                        picked.0[next] = self.lane(group * GROUP + row);
                        next += 1;
                    });
                    &picked.0[..count]
                }
                Some((mask, count)) if count < rows => {
                    simd.compress(self.unpack(group, &mut unpacked), &mask, &mut picked.0);
                    &picked.0[..count]
                }
                _ => &self.unpack(group, &mut unpacked)[..rows],
            };
            let step = self.step(group);
            for (slot, &lane) in out[written..][..lanes.len()].iter_mut().zip(lanes) {
                slot.write(value(step.wrapping_add(lane.into())));
            }
            written += lanes.len();
        }
        written
    }

    /// The chosen rows' codes, which must fit 32 bits.
    pub fn to_u32(&self, simd: Simd, selection: &Selection) -> Vec<u32> {
        self.map(simd, selection, |code| code as u32)
    }
}
