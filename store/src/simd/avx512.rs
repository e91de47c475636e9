//! Kernels for AVX-512 with VBMI2: Ice Lake, Zen 4 and later.

use std::arch::x86_64::*;

use bytemuck::{cast_slice, cast_slice_mut, pod_read_unaligned};

use super::{GROUP, GroupMask, Lane, PairTables, avx2, portable};
use crate::base::bits::for_each_one;

pub fn is_available() -> bool {
    avx2::is_available()
        && is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("avx512bw")
        && is_x86_feature_detected!("avx512dq")
        && is_x86_feature_detected!("avx512vl")
        && is_x86_feature_detected!("avx512vbmi")
        && is_x86_feature_detected!("avx512vbmi2")
}

#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi,avx512vbmi2")]
#[target_feature(enable = "bmi1,bmi2,popcnt")]
pub fn run<R>(work: impl FnOnce() -> R) -> R {
    work()
}

/// The first 64 bytes.
#[inline(always)]
fn load(bytes: &[u8]) -> __m512i {
    // SAFETY: the slice has 64 bytes, and any bits make a vector.
    unsafe { bytes[..64].as_ptr().cast::<__m512i>().read_unaligned() }
}

/// Overwrites the first 64 bytes.
#[inline(always)]
fn store(bytes: &mut [u8], vector: __m512i) {
    // SAFETY: the slice has 64 bytes.
    unsafe {
        bytes[..64]
            .as_mut_ptr()
            .cast::<__m512i>()
            .write_unaligned(vector)
    }
}

#[inline(always)]
fn vectors<L: Lane>(lanes: &[L; GROUP]) -> impl Iterator<Item = __m512i> {
    cast_slice::<L, u8>(lanes)
        .as_chunks::<64>()
        .0
        .iter()
        .map(|vector| load(vector))
}

/// Joins the answers of `test`, which gives a bit for each lane of one vector.
#[inline(always)]
fn mark<L: Lane, M: bytemuck::Pod>(lanes: &[L; GROUP], test: impl Fn(__m512i) -> M) -> GroupMask {
    let mut mask = GroupMask::default();
    for (bits, vector) in cast_slice_mut(&mut mask).iter_mut().zip(vectors(lanes)) {
        *bits = test(vector);
    }
    mask
}

#[target_feature(enable = "avx512f,avx512bw")]
pub fn in_range<L: Lane>(lanes: &[L; GROUP], low: u64, span: u64) -> GroupMask {
    macro_rules! compare {
        ($splat:ident, $subtract:ident, $at_most:ident) => {
            mark(lanes, |x| {
                $at_most($subtract(x, $splat(low as _)), $splat(span as _))
            })
        };
    }
    match size_of::<L>() {
        1 => compare!(_mm512_set1_epi8, _mm512_sub_epi8, _mm512_cmple_epu8_mask),
        2 => compare!(_mm512_set1_epi16, _mm512_sub_epi16, _mm512_cmple_epu16_mask),
        4 => compare!(_mm512_set1_epi32, _mm512_sub_epi32, _mm512_cmple_epu32_mask),
        _ => compare!(_mm512_set1_epi64, _mm512_sub_epi64, _mm512_cmple_epu64_mask),
    }
}

#[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
pub fn in_byte_set(lanes: &[u8; GROUP], set: &[u8; 32]) -> GroupMask {
    // Twice over, as the 16-bit shift leaves a stray sixth bit in the index.
    let set = load([*set, *set].as_flattened());
    let bits = _mm512_set1_epi64(0x8040_2010_0804_0201_u64 as i64);
    mark(lanes, |x| {
        let byte = _mm512_permutexvar_epi8(_mm512_srli_epi16::<3>(x), set);
        _mm512_test_epi8_mask(byte, _mm512_permutexvar_epi8(x, bits))
    })
}

#[target_feature(enable = "avx512f,avx512bw")]
pub fn look_up<L: Lane>(lanes: &[L; GROUP], add: u64, bitmap: &[u8]) -> GroupMask {
    if !matches!(size_of::<L>(), 2 | 4) || !(4..1 << 29).contains(&bitmap.len()) {
        return portable::look_up(lanes, add, bitmap);
    }
    let last_start = _mm512_set1_epi32(bitmap.len() as i32 - 4);
    let mut mask = GroupMask::default();
    for (found, sixteen) in cast_slice_mut(&mut mask)
        .iter_mut()
        .zip(lanes.as_chunks::<16>().0)
    {
        let x = match size_of::<L>() {
            2 => _mm512_cvtepu16_epi32(pod_read_unaligned(cast_slice(sixteen))),
            _ => load(cast_slice(sixteen)),
        };
        let bit = _mm512_add_epi32(x, _mm512_set1_epi32(add as i32));
        let start = _mm512_min_epu32(_mm512_srli_epi32::<3>(bit), last_start);
        // SAFETY: each start was clamped to leave four bytes of the bitmap from it on.
        let words = unsafe { _mm512_i32gather_epi32::<1>(start, bitmap.as_ptr().cast()) };
        let shift = _mm512_sub_epi32(bit, _mm512_slli_epi32::<3>(start));
        *found = _mm512_test_epi32_mask(_mm512_srlv_epi32(words, shift), _mm512_set1_epi32(1));
    }
    mask
}

#[target_feature(enable = "avx512f,avx512bw,avx512vbmi2,popcnt")]
pub fn compress<L: Lane>(lanes: &[L; GROUP], chosen: &GroupMask, out: &mut [L; GROUP]) -> usize {
    let mut count = 0;
    // In a register and then stored whole: compressing straight to memory is slow on Zen 4.
    macro_rules! squeeze {
        ($mask:ty, $compress:ident) => {
            for (vector, &choice) in vectors(lanes).zip(cast_slice::<u64, $mask>(chosen)) {
                let to = cast_slice_mut::<L, u8>(&mut out[count..count + 64 / size_of::<L>()]);
                store(to, $compress(vector, choice, vector));
                count += choice.count_ones() as usize;
            }
        };
    }
    match size_of::<L>() {
        1 => squeeze!(u64, _mm512_mask_compress_epi8),
        2 => squeeze!(u32, _mm512_mask_compress_epi16),
        4 => squeeze!(u16, _mm512_mask_compress_epi32),
        _ => squeeze!(u8, _mm512_mask_compress_epi64),
    }
    count
}

#[target_feature(enable = "avx512f,avx512bw,avx512vbmi,bmi1,popcnt")]
pub fn find_pairs(bytes: &[u8], tables: &PairTables, found: &mut Vec<u32>) {
    let translate = |table: &[__m512i; 4], x| {
        let low = _mm512_permutex2var_epi8(table[0], x, table[1]);
        let high = _mm512_permutex2var_epi8(table[2], x, table[3]);
        _mm512_mask_blend_epi8(_mm512_movepi8_mask(x), low, high)
    };
    let [first, second] =
        [&tables.first, &tables.second].map(|table| [0, 64, 128, 192].map(|at| load(&table[at..])));
    let mut start = 0;
    // A group at a time, so that the branches on what was found stay out of the vector loop.
    while let Some(group) = bytes.get(start..start + GROUP + 1) {
        let mut mask = GroupMask::default();
        for (index, word) in mask.iter_mut().enumerate() {
            let here = load(&group[index * 64..]);
            let next = load(&group[index * 64 + 1..]);
            *word = _mm512_test_epi8_mask(translate(&first, here), translate(&second, next));
        }
        for_each_one(&mask, |at| found.push((start + at) as u32));
        start += GROUP;
    }
    portable::find_pairs_from(start, bytes, tables, found);
}
