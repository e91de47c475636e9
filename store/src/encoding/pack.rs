//! Chooses the layout for a block's codes, and writes them.

use super::codes::{PACKED, RUNS, STEPPED, Scratch, lane_bytes, packed_lanes, with_lane};
use crate::base::wire::Writer;
use crate::simd::{GROUP, Lane, Simd};

/// Shorter runs than this save too little for how slowly they decode.
const SHORTEST_MEAN_RUN: usize = 16;

pub(crate) struct Packing<'a> {
    codes: &'a [u64],
    tag: u8,
    width: usize,
    max: u64,
    steps: Vec<u64>,
    /// About what the codes will take.
    pub bytes: usize,
}

pub(crate) fn bits_for(max: u64) -> usize {
    (u64::BITS - max.leading_zeros()) as usize
}

impl<'a> Packing<'a> {
    pub fn choose(codes: &'a [u64]) -> Self {
        let (mut steps, mut max, mut widest_group) = (Vec::new(), 0, 0);
        let runs = Simd::best().run(
            #[inline(always)]
            || {
                for group in codes.chunks(GROUP) {
                    let (low, high) = group.iter().fold((u64::MAX, 0), |(low, high), &code| {
                        (low.min(code), high.max(code))
                    });
                    steps.push(low);
                    max = max.max(high);
                    widest_group = widest_group.max(high - low);
                }
                1 + codes
                    .iter()
                    .zip(codes.iter().skip(1))
                    .filter(|(a, b)| a != b)
                    .count()
            },
        );
        let (width, stepped_width) = (bits_for(max), bits_for(widest_group));
        let packed_bytes =
            |width| with_lane!(width, L => packed_lanes::<L>(codes.len(), width) * size_of::<L>());
        let mut layouts = vec![
            (packed_bytes(width), PACKED, width),
            (
                packed_bytes(stepped_width) + steps.len() * 8 + 24,
                STEPPED,
                stepped_width,
            ),
        ];
        if runs * SHORTEST_MEAN_RUN <= codes.len() {
            layouts.push((runs * (2 + lane_bytes(width)) + 24, RUNS, width));
        }
        let (bytes, tag, width) = layouts
            .iter()
            .fold(layouts[0], |best, &next| best.min(next));
        Self {
            codes,
            tag,
            width,
            max,
            steps,
            bytes,
        }
    }

    pub fn write(&self, out: &mut Writer) {
        out.u8(self.tag);
        out.u8(self.width as u8);
        out.u64(self.max);
        with_lane!(self.width, L => match self.tag {
            RUNS => self.write_runs::<L>(out),
            _ => self.write_packed::<L>(out),
        });
    }

    fn write_runs<L: Lane>(&self, out: &mut Writer) {
        let (mut ends, mut lanes, mut end) = (Vec::new(), Vec::new(), 0);
        for run in self.codes.chunk_by(|a, b| a == b) {
            end += run.len() as u16;
            ends.push(end);
            lanes.push(L::truncate(run[0]));
        }
        out.buffer(&ends);
        out.buffer(&lanes);
    }

    fn write_packed<L: Lane>(&self, out: &mut Writer) {
        if self.tag == STEPPED {
            out.buffer(&self.steps);
        }
        let mut packed = vec![L::truncate(0); packed_lanes::<L>(self.codes.len(), self.width)];
        if self.width > 0 {
            let Scratch(lanes) = &mut Scratch::<L>::new();
            for (index, (group, &step)) in self.codes.chunks(GROUP).zip(&self.steps).enumerate() {
                let step = if self.tag == STEPPED { step } else { 0 };
                lanes
                    .iter_mut()
                    .zip(group)
                    .for_each(|(lane, code)| *lane = L::truncate(code - step));
                let rest = &mut packed[index * L::LANES * self.width..];
                if group.len() == GROUP && self.width != L::T {
                    let to = &mut rest[..L::LANES * self.width];
                    // SAFETY: `lanes` is one group long, and `to` one packed group.
                    unsafe { L::unchecked_pack(self.width, lanes, to) };
                } else {
                    rest[..group.len()].copy_from_slice(&lanes[..group.len()]);
                }
            }
        }
        out.buffer(&packed);
    }
}
