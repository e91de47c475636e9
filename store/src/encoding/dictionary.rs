//! One dictionary of strings for a whole chunk, so that each value is stored and tested once.

use std::{
    collections::HashMap,
    hash::{BuildHasherDefault, Hasher},
    sync::Arc,
};

use arrow::{
    array::{Array, ArrayRef, AsArray, GenericByteViewArray, UInt32Array},
    buffer::{Buffer, NullBuffer},
    compute::take,
    datatypes::{ByteViewType, DataType},
};
use xxhash_rust::xxh3::xxh3_64;

use super::codes::Codes;
use super::strings::{Joined, ValueAt};
use crate::base::error::Result;
use crate::selection::Selection;
use crate::simd::Simd;

const MOST_VALUES: usize = 1 << 16;
const MOST_BYTES: usize = 4 << 20;
/// A first block with hardly a repeat in this many rows is not read to its end.
const PROBE_ROWS: usize = 1024;
const RECENT_BITS: u32 = 10;

#[derive(Default)]
struct BytesHasher(u64);

impl Hasher for BytesHasher {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = xxh3_64(bytes);
    }

    fn write_usize(&mut self, _length_prefix: usize) {}

    fn finish(&self) -> u64 {
        self.0
    }
}

/// Grows block by block, until a block brings too many new values.
#[derive(Default)]
pub(crate) struct DictionaryBuilder {
    codes: HashMap<Box<[u8]>, u32, BuildHasherDefault<BytesHasher>>,
    bytes: Vec<u8>,
    lengths: Vec<u32>,
    blocks: i32,
    closed: bool,
}

impl DictionaryBuilder {
    /// The block's codes, unless it does not suit. Null rows repeat a neighbour's code.
    pub fn encode(&mut self, block: &dyn Array, value_at: &ValueAt) -> Option<Vec<u64>> {
        if self.closed {
            return None;
        }
        let (values_before, bytes_before) = (self.lengths.len(), self.bytes.len());
        self.blocks += 1;
        let codes = self.try_encode(block, value_at);
        if codes.is_none() {
            self.closed = true;
            self.codes = HashMap::default();
            self.lengths.truncate(values_before);
            self.bytes.truncate(bytes_before);
        }
        codes
    }

    fn try_encode(&mut self, block: &dyn Array, value_at: &ValueAt) -> Option<Vec<u64>> {
        // Early blocks may bring many values, as later ones can still repay them.
        let share = 0.85f64.powi(self.blocks).max(0.25);
        let most_values = MOST_VALUES.min(self.len() + (block.len() as f64 * share) as usize);
        let (nulls, views) = (block.nulls(), views_of(block));
        // Within an array equal views are equal values, and Parquet's reader repeats its views.
        let mut recent = vec![(u128::MAX, 0); if views.is_some() { 1 << RECENT_BITS } else { 0 }];
        let mut codes = vec![0; block.len()];
        let mut code = 0;
        for (row, slot) in codes.iter_mut().enumerate() {
            if nulls.is_none_or(|nulls| nulls.is_valid(row)) {
                let mut look_up = || self.code_of(value_at(row), row, most_values);
                code = match views.map(|views| views[row]) {
                    Some(view) => {
                        let folded = view as u64 ^ ((view >> 64) as u64).rotate_left(29);
                        let seen = &mut recent[(folded.wrapping_mul(0x9e37_79b9_7f4a_7c15)
                            >> (64 - RECENT_BITS))
                            as usize];
                        if seen.0 != view {
                            *seen = (view, look_up()?);
                        }
                        seen.1
                    }
                    None => look_up()?,
                };
            }
            *slot = code.into();
        }
        Some(codes)
    }

    fn code_of(&mut self, value: &[u8], row: usize, most_values: usize) -> Option<u32> {
        if let Some(&known) = self.codes.get(value) {
            return Some(known);
        }
        let count = self.len();
        let hopeless = self.blocks == 1 && row >= PROBE_ROWS && count > row * 99 / 100;
        if hopeless || count >= most_values || self.bytes.len() + value.len() > MOST_BYTES {
            return None;
        }
        self.codes.insert(value.into(), count as u32);
        self.bytes.extend_from_slice(value);
        self.lengths.push(value.len() as u32);
        Some(count as u32)
    }

    pub fn len(&self) -> usize {
        self.lengths.len()
    }

    /// # Safety
    ///
    /// Every value given to `encode` must have come from an array of this type.
    pub unsafe fn finish(self, data_type: &DataType) -> Option<ArrayRef> {
        let joined = Joined {
            bytes: Buffer::from_vec(self.bytes),
            lengths: self.lengths,
        };
        // SAFETY: the values were appended whole, within `MOST_BYTES`, and suit the type.
        (!joined.lengths.is_empty()).then(|| unsafe { joined.into_array(data_type, None) })
    }
}

fn views_of(array: &dyn Array) -> Option<&[u128]> {
    let strings = array.as_string_view_opt().map(|array| &array.views()[..]);
    strings.or_else(|| array.as_binary_view_opt().map(|array| &array.views()[..]))
}

/// The dictionary's value for each chosen row.
///
/// # Safety
///
/// Every code must be below the dictionary's length, and `nulls` have a bit for each chosen row.
pub(crate) unsafe fn decode(
    simd: Simd,
    dictionary: &ArrayRef,
    codes: &Codes,
    selection: &Selection,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    // SAFETY: the caller vouches for the codes and the nulls.
    unsafe {
        Ok(match dictionary.data_type() {
            DataType::Utf8View => {
                gather(simd, dictionary.as_string_view(), codes, selection, nulls)
            }
            DataType::BinaryView => {
                gather(simd, dictionary.as_binary_view(), codes, selection, nulls)
            }
            _ => take(
                dictionary,
                &UInt32Array::new(codes.to_u32(simd, selection).into(), nulls),
                None,
            )?,
        })
    }
}

unsafe fn gather<T: ByteViewType>(
    simd: Simd,
    dictionary: &GenericByteViewArray<T>,
    codes: &Codes,
    selection: &Selection,
    nulls: Option<NullBuffer>,
) -> ArrayRef {
    // SAFETY: see `decode`.
    let views = unsafe { gather_views(simd, dictionary.views(), codes, selection) };
    let buffers = dictionary.data_buffers().to_vec();
    // SAFETY: the views are copies of valid views over the same buffers.
    Arc::new(unsafe { GenericByteViewArray::<T>::new_unchecked(views.into(), buffers, nulls) })
}

/// A view as one vector, since a `u128` is moved in two halves.
#[cfg(target_arch = "x86_64")]
type View = std::arch::x86_64::__m128i;
#[cfg(not(target_arch = "x86_64"))]
type View = u128;

unsafe fn gather_views(
    simd: Simd,
    views: &[u128],
    codes: &Codes,
    selection: &Selection,
) -> Vec<u128> {
    let views: &[View] = bytemuck::cast_slice(views);
    // SAFETY: see `decode`.
    codes.map(simd, selection, move |code| unsafe {
        *views.get_unchecked(code as usize)
    })
}
