//! The keys of a join's build side, in a form that a scan can test quickly.

use std::ops::Bound::Included;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, BooleanBufferBuilder, Int64Array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{cast, max, min};
use arrow::datatypes::DataType;
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::common::{Result, ScalarValue};
use hangar_store::Predicate;

use super::{Interval, is_plainly_ordered};

/// An exact bitmap may take this many bits whatever the number of keys,
const FREE_BITMAP_BITS: u64 = 1 << 24;
/// and this many more for each key, which is about what the join's own table takes.
const BITMAP_BITS_PER_KEY: u64 = 128;
/// With two bits set per key in one word, about 2% of other values pass.
const BLOOM_BITS_PER_KEY: usize = 16;

/// It holds every key, and may hold other values too.
pub(crate) struct KeySet {
    members: Members,
    interval: Option<Interval>,
}

enum Members {
    Bitmap { first: i64, bits: BooleanBuffer },
    Bloom(Vec<u64>),
}

impl KeySet {
    /// Floats are left out, as keys that are equal can differ in their bits.
    pub(crate) fn supports(data_type: &DataType) -> bool {
        is_plainly_ordered(data_type) && !data_type.is_floating()
    }

    pub(crate) fn new(keys: &[ArrayRef]) -> Result<Self> {
        let count: usize = keys.iter().map(|keys| keys.len()).sum();
        let integers: Vec<_> = keys.iter().map_while(as_integers).collect();
        let span = integers
            .iter()
            .filter_map(min)
            .min()
            .zip(integers.iter().filter_map(max).max());
        let (Some((first, last)), Some(any)) =
            (span.filter(|_| integers.len() == keys.len()), keys.first())
        else {
            return Ok(Self {
                members: bloom(keys, count)?,
                interval: None,
            });
        };
        let end = |value: i64| {
            ScalarValue::from(value)
                .cast_to(any.data_type())
                .map(Included)
        };
        let interval = Some(Interval {
            lower: end(first)?,
            upper: end(last)?,
        });
        if last.abs_diff(first) >= FREE_BITMAP_BITS + count as u64 * BITMAP_BITS_PER_KEY {
            return Ok(Self {
                members: bloom(keys, count)?,
                interval,
            });
        }

        let length = last.abs_diff(first) as usize + 1;
        let mut bits = BooleanBufferBuilder::new(length);
        bits.append_n(length, false);
        let mut insert = |key: i64| bits.set_bit(key.abs_diff(first) as usize, true);
        for keys in &integers {
            match keys.null_count() {
                0 => keys.values().iter().copied().for_each(&mut insert),
                _ => keys.iter().flatten().for_each(&mut insert),
            }
        }
        Ok(Self {
            members: Members::Bitmap {
                first,
                bits: bits.finish(),
            },
            interval,
        })
    }

    pub(super) fn interval(&self) -> Option<&Interval> {
        self.interval.as_ref()
    }

    /// The store's own test, if it has one for this form.
    pub(super) fn predicate(&self) -> Option<Predicate> {
        match &self.members {
            Members::Bitmap { first, bits } => Some(Predicate::InBitmap {
                first: *first,
                bits: bits.clone(),
            }),
            Members::Bloom(_) => None,
        }
    }

    pub(super) fn may_contain(&self, values: &ArrayRef) -> Result<BooleanArray> {
        let passes = match (&self.members, as_integers(values)) {
            (Members::Bitmap { first, bits }, Some(integers)) => {
                let integers = integers.values();
                BooleanBuffer::collect_bool(integers.len(), |row| {
                    let bit = integers[row].wrapping_sub(*first) as u64;
                    bit < bits.len() as u64 && bits.value(bit as usize)
                })
            }
            (Members::Bitmap { .. }, None) => BooleanBuffer::new_set(values.len()),
            (Members::Bloom(words), _) => {
                let hashes = hashes_of(values)?;
                BooleanBuffer::collect_bool(hashes.len(), |row| {
                    let (word, bits) = bloom_bits(hashes[row], words.len());
                    words[word] & bits == bits
                })
            }
        };
        Ok(BooleanArray::new(passes, values.logical_nulls()))
    }
}

/// The values as `i64`, if every value of their type is one.
fn as_integers(values: &ArrayRef) -> Option<Int64Array> {
    let data_type = values.data_type();
    let fits = (data_type.is_integer() && *data_type != DataType::UInt64)
        || *data_type == DataType::Date32;
    fits.then(|| cast(values, &DataType::Int64).ok())
        .flatten()
        .map(|integers| integers.as_primitive().clone())
}

fn bloom(keys: &[ArrayRef], count: usize) -> Result<Members> {
    let mut words = vec![
        0;
        (count * BLOOM_BITS_PER_KEY)
            .div_ceil(64)
            .next_power_of_two()
    ];
    for keys in keys {
        for hash in hashes_of(keys)? {
            let (word, bits) = bloom_bits(hash, words.len());
            words[word] |= bits;
        }
    }
    Ok(Members::Bloom(words))
}

/// The word of a hash, among a power of two of them, and its bits there.
fn bloom_bits(hash: u64, words: usize) -> (usize, u64) {
    (
        (hash >> 12) as usize & (words - 1),
        1 << (hash & 63) | 1 << ((hash >> 6) & 63),
    )
}

fn hashes_of(values: &ArrayRef) -> Result<Vec<u64>> {
    let mut hashes = vec![0; values.len()];
    create_hashes([values], &RandomState::with_seed(0), &mut hashes)?;
    Ok(hashes)
}
