//! A key of several columns as a row of 64-bit words.
//!
//! Numbers are packed side by side. A string takes two words: up to 12 bytes stand in them whole,
//! and a longer one has its length, its first bytes and its hash there. So keys that differ in their
//! words are different, and keys with equal words are equal unless their long strings or nulls differ.

use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, LazyLock};

use arrow::array::{Array, ArrayRef, AsArray, StringViewArray, UInt32Array};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::{cast, take};
use arrow::datatypes::DataType;
use arrow::error::{ArrowError, Result};
use hangar_store::Simd;
use xxhash_rust::xxh3::xxh3_64;

use super::decoded;
use crate::conversions::write_positions;
use crate::lanes::{Lanes, array_of, for_each_null, lane_bytes, wide, with_lanes};

pub(super) const LONGEST_INLINE: u32 = 12;

/// Unknown outside this process, so that no table can be written to collide.
static SEED: LazyLock<[u64; 2]> =
    LazyLock::new(|| [0, 1].map(|it| RandomState::new().hash_one(it)));

/// Evaluates `$body` with `$width` a constant, where it is small, so that its loops unroll.
macro_rules! with_width {
    ($width:ident => $body:expr) => {
        with_width!($width => $body, 1 2 3 4)
    };
    ($width:ident => $body:expr, $($small:literal)*) => {
        match $width {
            $($small => {
                let $width: usize = $small;
                $body
            })*
            _ => $body,
        }
    };
}
pub(super) use with_width;

/// Where each column of a key lies in its words. Cheap to clone.
#[derive(Debug, Clone)]
pub struct KeyLayout {
    columns: Arc<[Place]>,
    pub(super) width: usize,
}

#[derive(Debug)]
struct Place {
    data_type: DataType,
    word: usize,
    shift: usize,
    bits: usize,
}

/// The keys of a batch of rows, encoded and hashed.
pub struct KeyRows {
    pub(super) words: Vec<u64>,
    pub(super) hashes: Vec<u64>,
    /// For each row, a bit for each column that is null. Empty if none is.
    pub(super) nulls: Vec<u64>,
    pub(super) texts: Vec<Text>,
}

/// One column of strings.
pub(super) struct Text {
    pub(super) values: StringViewArray,
    /// The first of its two words.
    pub(super) word: usize,
    pub(super) has_long: bool,
}

impl KeyLayout {
    /// `None` for floats, binaries and nested types, and for no columns or more than 64.
    pub fn new(types: impl IntoIterator<Item = DataType>) -> Option<Self> {
        let (mut columns, mut used_bits) = (Vec::new(), Vec::<usize>::new());
        for data_type in types {
            let bits = 8 * lane_bytes(&data_type).or(data_type.is_string().then_some(16))?;
            let word = used_bits.iter().position(|used| used + bits <= 64);
            let word = word.unwrap_or(used_bits.len());
            used_bits.resize(used_bits.len().max(word + bits.div_ceil(64)), 0);
            let shift = used_bits[word];
            (used_bits[word..][..bits.div_ceil(64)].iter_mut()).for_each(|it| *it += bits.min(64));
            columns.push(Place {
                data_type,
                word,
                shift,
                bits,
            });
        }
        (1..=64).contains(&columns.len()).then(|| Self {
            columns: columns.into(),
            width: used_bits.len(),
        })
    }

    pub(super) fn strings(&self) -> usize {
        let columns = self.columns.iter();
        columns.filter(|place| place.data_type.is_string()).count()
    }

    /// The keys of `columns`, of which any may come as a dictionary of its type.
    pub fn encode(&self, columns: &[ArrayRef]) -> Result<KeyRows> {
        let (rows, width) = (columns.first().map_or(0, |it| it.len()), self.width);
        let (mut words, mut nulls, mut texts) = (vec![0; rows * width], Vec::new(), Vec::new());
        for (index, (place, column)) in self.columns.iter().zip(columns).enumerate() {
            let column = decoded(column)?;
            if *column.data_type() != place.data_type || column.len() != rows {
                let (wanted, given) = (&place.data_type, column.data_type());
                let why = format!("a key of {wanted} cannot take values of {given}");
                return Err(ArrowError::InvalidArgumentError(why));
            }
            if column.null_count() == rows && !place.data_type.is_string() {
                nulls.resize(rows, 0);
                nulls.iter_mut().for_each(|nulls| *nulls |= 1 << index);
                continue;
            }
            match Lanes::of(&column) {
                Some(lanes) => place.write_lanes(&lanes, &mut words, width),
                None => texts.push(place.write_strings(&column, &mut words, width)?),
            }
            for_each_null(&column, |row| {
                nulls.resize(rows, 0);
                nulls[row] |= 1 << index;
                for word in &mut words[row * width + place.word..][..place.bits.div_ceil(64)] {
                    *word &= !(place.mask() << place.shift);
                }
            });
        }
        let seed = *SEED;
        let mut hashes = vec![0; rows];
        with_width!(width => for (hash, key) in hashes.iter_mut().zip(words.chunks_exact(width)) {
            *hash = hash_from(seed, key);
        });
        for (hash, &nulls) in hashes.iter_mut().zip(&nulls) {
            *hash ^= mix(nulls);
        }
        Ok(KeyRows {
            words,
            hashes,
            nulls,
            texts,
        })
    }

    /// The columns of keys. `strings` has those that are strings, in order.
    pub(super) fn decode(
        &self,
        words: &[u64],
        nulls: &[u64],
        mut strings: impl Iterator<Item = StringViewArray>,
    ) -> Result<Vec<ArrayRef>> {
        let column = |(index, place): (usize, &Place)| {
            if place.data_type.is_string()
                && let Some(values) = strings.next()
            {
                return cast(&values, &place.data_type);
            }
            let valid =
                BooleanBuffer::collect_bool(nulls.len(), |row| nulls[row] >> index & 1 == 0);
            let nulls = Some(NullBuffer::new(valid)).filter(|nulls| nulls.null_count() > 0);
            let last = place.word + place.bits.div_ceil(64) - 1;
            let values = words.chunks_exact(self.width).map(|key| {
                i128::from(key[place.word] >> place.shift) | i128::from(key[last]) << 64
            });
            array_of(&place.data_type, values, nulls)
        };
        self.columns.iter().enumerate().map(column).collect()
    }
}

impl Place {
    fn mask(&self) -> u64 {
        u64::MAX >> (64 - self.bits.min(64))
    }

    fn write_lanes(&self, lanes: &Lanes, words: &mut [u64], width: usize) {
        let (word, shift, mask) = (self.word, self.shift, self.mask());
        with_lanes!(lanes, values => {
            if width == 1 {
                for (key, &value) in words.iter_mut().zip(values) {
                    *key |= (wide(value) as u64 & mask) << shift;
                }
                return;
            }
            for (key, &value) in words.chunks_exact_mut(width).zip(values) {
                key[word] |= (wide(value) as u64 & mask) << shift;
                if size_of_val(&value) > 8 {
                    key[word + 1] = (wide(value) >> 64) as u64;
                }
            }
        });
    }

    fn write_strings(&self, column: &ArrayRef, words: &mut [u64], width: usize) -> Result<Text> {
        let values = match column.as_string_view_opt() {
            Some(values) => values.clone(),
            None => cast(column, &DataType::Utf8View)?.as_string_view().clone(),
        };
        let (word, mut has_long) = (self.word, false);
        let rows = words.chunks_exact_mut(width).zip(values.views().iter());
        for (row, (key, &view)) in rows.enumerate() {
            let is_long = view as u32 > LONGEST_INLINE && values.is_valid(row);
            has_long |= is_long;
            key[word] = view as u64;
            key[word + 1] = match is_long {
                true => hash_text(values.value(row).as_bytes()),
                false => (view >> 64) as u64,
            };
        }
        Ok(Text {
            values,
            word,
            has_long,
        })
    }
}

impl KeyRows {
    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.hashes.len()
    }

    /// Sorts the rows into a power of two of shards, so that equal keys are in the same one.
    /// Returns the old place of each row, and where each shard ends.
    pub fn sort_into_shards(&mut self, shards: usize) -> Result<(UInt32Array, Vec<usize>)> {
        let (order, next) = Simd::best().run(
            #[inline(always)]
            || order_by_shard(&self.hashes, shards),
        );
        let width = self.words.len() / self.rows().max(1);
        self.words = reorder(&self.words, width, &order);
        self.hashes = reorder(&self.hashes, 1, &order);
        self.nulls = reorder(&self.nulls, 1, &order);
        let order = UInt32Array::from(order);
        for text in &mut self.texts {
            text.values = take(&text.values, &order, None)?.as_string_view().clone();
        }
        Ok((order, next))
    }

    #[inline(always)]
    pub(super) fn nulls_of(&self, row: usize) -> u64 {
        self.nulls.get(row).copied().unwrap_or(0)
    }
}

/// Sorts by bits that a table does not use. Bitmaps spare it a counter for each shard, which is slow to update.
#[inline(always)]
fn order_by_shard(hashes: &[u64], shards: usize) -> (Vec<u32>, Vec<usize>) {
    let (stretches, mut rows_of) = (hashes.len().div_ceil(64), Vec::new());
    rows_of.extend(
        hashes
            .chunks(64)
            .map(|stretch| u64::MAX >> (64 - stretch.len())),
    );
    for bit in 16..16 + shards.trailing_zeros() {
        let known = rows_of.len();
        rows_of.extend_from_within(..);
        for (index, stretch) in hashes.chunks(64).enumerate() {
            let mut set = 0;
            for (row, hash) in stretch.iter().enumerate() {
                set |= (hash >> bit & 1) << row;
            }
            for word in (index..known).step_by(stretches) {
                rows_of[word] &= !set;
                rows_of[known + word] &= set;
            }
        }
    }
    let (mut order, mut ends) = (vec![0; hashes.len()], vec![0; shards]);
    let mut rest = &mut order[..];
    for (end, words) in ends.iter_mut().zip(rows_of.chunks(stretches.max(1))) {
        for (first, &word) in (0..).step_by(64).zip(words) {
            rest = write_positions(word, first, rest);
        }
        *end = hashes.len() - rest.len();
    }
    (order, ends)
}

fn reorder(words: &[u64], width: usize, order: &[u32]) -> Vec<u64> {
    fn of_width<const WIDTH: usize>(words: &[u64], order: &[u32]) -> Vec<u64> {
        let (keys, _) = words.as_chunks::<WIDTH>();
        Vec::from_iter(order.iter().map(|&row| keys[row as usize])).into_flattened()
    }
    match width {
        _ if words.is_empty() => Vec::new(),
        1 => of_width::<1>(words, order),
        2 => of_width::<2>(words, order),
        3 => of_width::<3>(words, order),
        4 => of_width::<4>(words, order),
        _ => {
            let mut reordered = Vec::with_capacity(words.len());
            for &row in order {
                reordered.extend_from_slice(&words[row as usize * width..][..width]);
            }
            reordered
        }
    }
}

#[inline(always)]
fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64
}

/// Zero stays zero, so a key with no nulls hashes alike in batches with and without some.
#[inline(always)]
fn mix(bits: u64) -> u64 {
    fold(bits, 0x9e37_79b9_7f4a_7c15)
}

#[inline(always)]
fn hash_from(seed: [u64; 2], key: &[u64]) -> u64 {
    let pair = |hash, pair: &[u64]| fold(hash ^ pair[0], seed[1] ^ pair.get(1).unwrap_or(&0));
    mix(key.chunks(2).fold(seed[0], pair))
}

pub(super) fn hash_of(key: &[u64], nulls: u64) -> u64 {
    hash_from(*SEED, key) ^ mix(nulls)
}

/// Unit tests keep two bits of it, so that strings collide.
#[inline(always)]
fn hash_text(text: &[u8]) -> u64 {
    xxh3_64(text) >> if cfg!(test) { 62 } else { 0 }
}
