//! Kernels for AVX2.

use std::{arch::x86_64::*, array};

use bytemuck::{cast, cast_slice, pod_read_unaligned};

use super::{GROUP, GroupMask, Lane, PairTables, portable};
use crate::base::bits::for_each_one;

pub fn is_available() -> bool {
    is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("popcnt")
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn run<R>(work: impl FnOnce() -> R) -> R {
    work()
}

/// Joins the answers of `test`, which gives a bit for each lane of one vector.
#[inline(always)]
fn mark<L: Lane>(lanes: &[L; GROUP], test: impl Fn(__m256i) -> u32) -> GroupMask {
    let mut mask = GroupMask::default();
    for (word, lanes) in mask.iter_mut().zip(lanes.as_chunks::<64>().0) {
        for (index, vector) in cast_slice::<L, u8>(lanes)
            .as_chunks::<32>()
            .0
            .iter()
            .enumerate()
        {
            *word |= u64::from(test(cast(*vector))) << (index * 32 / size_of::<L>());
        }
    }
    mask
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn in_range<L: Lane>(lanes: &[L; GROUP], low: u64, span: u64) -> GroupMask {
    // There is no unsigned compare, but `x <= span` exactly when `min(x, span) == x`.
    match size_of::<L>() {
        1 => mark(lanes, |vector| {
            let x = _mm256_sub_epi8(vector, _mm256_set1_epi8(low as i8));
            let inside = _mm256_cmpeq_epi8(_mm256_min_epu8(x, _mm256_set1_epi8(span as i8)), x);
            _mm256_movemask_epi8(inside) as u32
        }),
        2 => mark(lanes, |vector| {
            let x = _mm256_sub_epi16(vector, _mm256_set1_epi16(low as i16));
            let inside = _mm256_cmpeq_epi16(_mm256_min_epu16(x, _mm256_set1_epi16(span as i16)), x);
            let halves = (
                _mm256_castsi256_si128(inside),
                _mm256_extracti128_si256::<1>(inside),
            );
            _mm_movemask_epi8(_mm_packs_epi16(halves.0, halves.1)) as u32
        }),
        4 => mark(lanes, |vector| {
            let x = _mm256_sub_epi32(vector, _mm256_set1_epi32(low as i32));
            let inside = _mm256_cmpeq_epi32(_mm256_min_epu32(x, _mm256_set1_epi32(span as i32)), x);
            _mm256_movemask_ps(_mm256_castsi256_ps(inside)) as u32
        }),
        _ => portable::in_range(lanes, low, span),
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn in_byte_set(lanes: &[u8; GROUP], set: &[u8; 32]) -> GroupMask {
    let low_half = _mm256_broadcastsi128_si256(pod_read_unaligned(&set[..16]));
    let high_half = _mm256_broadcastsi128_si256(pod_read_unaligned(&set[16..]));
    let bits: __m256i = cast(array::from_fn::<u8, 32, _>(|index| 1 << (index % 8)));
    let nibble = _mm256_set1_epi8(15);
    mark(lanes, |x| {
        let index = _mm256_and_si256(_mm256_srli_epi16::<3>(x), nibble);
        let (low, high) = (
            _mm256_shuffle_epi8(low_half, index),
            _mm256_shuffle_epi8(high_half, index),
        );
        let bit = _mm256_shuffle_epi8(bits, _mm256_and_si256(x, nibble));
        let found = _mm256_and_si256(_mm256_blendv_epi8(low, high, x), bit);
        _mm256_movemask_epi8(_mm256_cmpeq_epi8(found, bit)) as u32
    })
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn look_up<L: Lane>(lanes: &[L; GROUP], add: u64, bitmap: &[u8]) -> GroupMask {
    portable::look_up(lanes, add, bitmap)
}

/// For each choice among eight lanes, the positions of the chosen ones.
static POSITIONS: [[u8; 8]; 256] = {
    let mut table = [[0; 8]; 256];
    let mut choice = 0;
    while choice < 256 {
        let (mut rest, mut count) = (choice as u8, 0);
        while rest != 0 {
            table[choice][count] = rest.trailing_zeros() as u8;
            rest &= rest - 1;
            count += 1;
        }
        choice += 1;
    }
    table
};

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn compress<L: Lane>(lanes: &[L; GROUP], chosen: &GroupMask, out: &mut [L; GROUP]) -> usize {
    if size_of::<L>() == 8 {
        return portable::compress(lanes, chosen, out);
    }
    let mut count = 0;
    for (eight, &choice) in lanes
        .as_chunks::<8>()
        .0
        .iter()
        .zip(cast_slice::<u64, u8>(chosen))
    {
        let positions = _mm_cvtsi64_si128(cast(POSITIONS[usize::from(choice)]));
        let from = cast_slice::<L, u8>(eight);
        let to = bytemuck::cast_slice_mut::<L, u8>(&mut out[count..count + 8]);
        match size_of::<L>() {
            1 => {
                let moved =
                    _mm_shuffle_epi8(_mm_cvtsi64_si128(pod_read_unaligned(from)), positions);
                to.copy_from_slice(&_mm_cvtsi128_si64(moved).to_le_bytes());
            }
            2 => {
                let low_bytes = _mm_add_epi8(positions, positions);
                let pairs = _mm_unpacklo_epi8(low_bytes, _mm_add_epi8(low_bytes, _mm_set1_epi8(1)));
                let moved = _mm_shuffle_epi8(pod_read_unaligned(from), pairs);
                to.copy_from_slice(bytemuck::bytes_of(&moved));
            }
            _ => {
                let positions = _mm256_cvtepu8_epi32(positions);
                let moved = _mm256_permutevar8x32_epi32(pod_read_unaligned(from), positions);
                to.copy_from_slice(bytemuck::bytes_of(&moved));
            }
        }
        count += choice.count_ones() as usize;
    }
    count
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn find_pairs(bytes: &[u8], tables: &PairTables, found: &mut Vec<u32>) {
    // A shuffle cannot index 256 bytes, but it can index 256 bits. So first find the bytes that
    // pair with anything, and those that may pair with the next, and then check just these.
    let always = tables
        .second
        .iter()
        .fold(u8::MAX, |always, bits| always & bits);
    let set_of = |table: &[u8; 256], bits: u8| -> [u8; 32] {
        array::from_fn(|byte| {
            (0..8)
                .map(|bit| u8::from(table[byte * 8 + bit] & bits != 0) << bit)
                .sum()
        })
    };
    let (alone, firsts, seconds) = (
        set_of(&tables.first, always),
        set_of(&tables.first, !always),
        set_of(&tables.second, !always),
    );
    let mut start = 0;
    while let Some((here, next)) = bytes[start..]
        .first_chunk()
        .zip(bytes.get(start + 1..).and_then(<[u8]>::first_chunk))
    {
        let (alone, firsts, seconds) = (
            in_byte_set(here, &alone),
            in_byte_set(here, &firsts),
            in_byte_set(next, &seconds),
        );
        let likely: GroupMask = array::from_fn(|word| alone[word] | firsts[word] & seconds[word]);
        for_each_one(&likely, |at| {
            if tables.has_pair(here[at], next[at]) {
                found.push((start + at) as u32);
            }
        });
        start += GROUP;
    }
    portable::find_pairs_from(start, bytes, tables, found);
}
