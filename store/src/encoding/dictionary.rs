//! One dictionary of strings for a whole chunk, so that each value is stored and tested once.

use std::{
    collections::HashMap,
    hash::{BuildHasherDefault, Hasher},
    sync::Arc,
};

use arrow::{
    array::{ArrayRef, AsArray, GenericByteViewArray, UInt32Array},
    buffer::{Buffer, NullBuffer},
    compute::take,
    datatypes::{ByteViewType, DataType},
};
use xxhash_rust::xxh3::xxh3_64;

use super::{codes::Codes, strings::Joined};
use crate::{Result, Selection, Simd};

const MOST_VALUES: usize = 1 << 16;
const MOST_BYTES: usize = 4 << 20;
/// A first block with hardly a repeat in this many rows is not read to its end.
const PROBE_ROWS: usize = 1024;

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
    pub fn encode(&mut self, values: &[&[u8]], nulls: Option<&NullBuffer>) -> Option<Vec<u64>> {
        if self.closed {
            return None;
        }
        let (values_before, bytes_before) = (self.lengths.len(), self.bytes.len());
        self.blocks += 1;
        let codes = self.try_encode(values, nulls);
        if codes.is_none() {
            self.closed = true;
            self.codes = HashMap::default();
            self.lengths.truncate(values_before);
            self.bytes.truncate(bytes_before);
        }
        codes
    }

    fn try_encode(&mut self, values: &[&[u8]], nulls: Option<&NullBuffer>) -> Option<Vec<u64>> {
        // Early blocks may bring many values, as later ones can still repay them.
        let share = 0.85f64.powi(self.blocks).max(0.25);
        let most_values =
            MOST_VALUES.min(self.lengths.len() + (values.len() as f64 * share) as usize);
        let mut codes = Vec::with_capacity(values.len());
        let mut code = 0;
        for (row, &value) in values.iter().enumerate() {
            if nulls.is_none_or(|nulls| nulls.is_valid(row)) {
                code = match self.codes.get(value) {
                    Some(&known) => known,
                    None => {
                        let count = self.lengths.len();
                        let hopeless =
                            self.blocks == 1 && row >= PROBE_ROWS && count > row * 99 / 100;
                        if hopeless
                            || count >= most_values
                            || self.bytes.len() + value.len() > MOST_BYTES
                        {
                            return None;
                        }
                        self.codes.insert(value.into(), count as u32);
                        self.bytes.extend_from_slice(value);
                        self.lengths.push(value.len() as u32);
                        count as u32
                    }
                };
            }
            codes.push(code.into());
        }
        Some(codes)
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

unsafe fn gather_views(
    simd: Simd,
    views: &[u128],
    codes: &Codes,
    selection: &Selection,
) -> Vec<u128> {
    // SAFETY: see `decode`.
    codes.map(simd, selection, move |code| unsafe {
        *views.get_unchecked(code as usize)
    })
}
