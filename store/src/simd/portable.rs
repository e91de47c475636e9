//! Kernels in plain Rust. Wider levels inline these where they have nothing better.

use super::{GROUP, GROUP_WORDS, GroupMask, Lane, PairTables};
use crate::base::bits::for_each_one;

#[inline(always)]
pub fn run<R>(work: impl FnOnce() -> R) -> R {
    work()
}

/// Tests into bytes, which compilers vectorize, then gathers eight at a time by multiplying.
#[inline(always)]
fn mark<L: Lane>(lanes: &[L; GROUP], test: impl Fn(L) -> bool) -> GroupMask {
    let mut flags = [0u8; GROUP];
    flags
        .iter_mut()
        .zip(lanes)
        .for_each(|(flag, &lane)| *flag = test(lane).into());
    let mut mask = [0; GROUP_WORDS];
    let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut mask);
    for (byte, eight) in bytes.iter_mut().zip(flags.as_chunks().0) {
        *byte = (u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8;
    }
    mask
}

#[inline(always)]
pub fn in_range<L: Lane>(lanes: &[L; GROUP], low: u64, span: u64) -> GroupMask {
    let span = L::truncate(span);
    mark(lanes, |lane| {
        L::truncate(lane.into().wrapping_sub(low)) <= span
    })
}

pub fn in_byte_set(lanes: &[u8; GROUP], set: &[u8; 32]) -> GroupMask {
    mark(lanes, |lane| {
        set[usize::from(lane / 8)] >> (lane % 8) & 1 != 0
    })
}

#[inline(always)]
pub fn look_up<L: Lane>(lanes: &[L; GROUP], add: u64, bitmap: &[u8]) -> GroupMask {
    let Some(last) = bitmap.len().checked_sub(1) else {
        return [0; GROUP_WORDS];
    };
    mark(lanes, |lane| {
        let bit = lane.into().wrapping_add(add) as usize;
        bitmap[(bit / 8).min(last)] >> (bit % 8) & 1 != 0
    })
}

#[inline(always)]
pub fn compress<L: Lane>(lanes: &[L; GROUP], chosen: &GroupMask, out: &mut [L; GROUP]) -> usize {
    let mut count = 0;
    for (lanes, &word) in lanes.as_chunks::<64>().0.iter().zip(chosen) {
        if word == u64::MAX {
            out[count..count + 64].copy_from_slice(lanes);
            count += 64;
        } else {
            for_each_one(&[word], |lane| {
                out[count % GROUP] = lanes[lane % 64];
                count += 1;
            });
        }
    }
    count
}

#[inline(always)]
pub fn find_pairs(bytes: &[u8], tables: &PairTables, found: &mut Vec<u32>) {
    find_pairs_from(0, bytes, tables, found);
}

pub fn find_pairs_from(start: usize, bytes: &[u8], tables: &PairTables, found: &mut Vec<u32>) {
    for (at, pair) in bytes[start..].windows(2).enumerate() {
        if tables.has_pair(pair[0], pair[1]) {
            found.push((start + at) as u32);
        }
    }
    if bytes
        .last()
        .is_some_and(|&last| tables.first[usize::from(last)] != 0)
    {
        found.push(bytes.len() as u32 - 1);
    }
}
