use std::sync::{Arc, OnceLock};

use arrow::{
    array::{Array, ArrayRef, BooleanArray, MutableArrayData, UInt32Array, make_array},
    buffer::{BooleanBuffer, ScalarBuffer},
    compute::{filter, take},
    datatypes::DataType,
};

use crate::base::bits::count_ones;
use crate::base::error::{Result, StoreError};
use crate::base::types::child_types;
use crate::simd::Simd;

/// The chosen rows of one block. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Selection {
    rows: usize,
    count: usize,
    /// Absent when all rows or none are chosen. Bits past `rows` are clear.
    words: Option<ScalarBuffer<u64>>,
    indices: OnceLock<UInt32Array>,
}

impl Selection {
    /// Every one of `rows` rows.
    pub fn all(rows: usize) -> Self {
        Self {
            rows,
            count: rows,
            words: None,
            indices: OnceLock::new(),
        }
    }

    /// None of `rows` rows.
    pub fn none(rows: usize) -> Self {
        Self {
            count: 0,
            ..Self::all(rows)
        }
    }

    /// The rows whose bit is set.
    pub fn from_mask(mask: BooleanBuffer) -> Self {
        Self::from_words(mask.len(), words_of(&mask))
    }

    pub(crate) fn from_words(rows: usize, words: Vec<u64>) -> Self {
        let count = Simd::best().run(
            #[inline(always)]
            || count_ones(&words),
        );
        let words = (count != 0 && count != rows).then(|| words.into());
        Self {
            rows,
            count,
            words,
            indices: OnceLock::new(),
        }
    }

    /// The rows of the block, chosen or not.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// How many rows are chosen.
    pub fn count(&self) -> usize {
        self.count
    }

    /// Whether every row is chosen.
    pub(crate) fn is_all(&self) -> bool {
        self.count == self.rows
    }

    /// Whether no row is chosen.
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// A bit for each row of the block.
    pub fn mask(&self) -> BooleanBuffer {
        let words = self.words.clone().unwrap_or_else(|| self.to_words().into());
        BooleanBuffer::new(words.into_inner(), 0, self.rows)
    }

    /// The chosen rows in order, computed on first use.
    pub fn indices(&self) -> &UInt32Array {
        self.indices.get_or_init(|| {
            let mut indices = Vec::with_capacity(self.count);
            indices.extend(self.mask().set_indices_u32());
            indices.into()
        })
    }

    /// Narrows the selection by `kept`, which has a bit for each *chosen* row. Rows that it has
    /// no bit for are dropped.
    #[must_use]
    pub fn refine(&self, kept: &BooleanBuffer) -> Self {
        if self.is_all() && kept.len() == self.rows {
            return Self::from_words(self.rows, words_of(kept));
        }
        let indices = self.indices().values();
        let mut words = vec![0; self.rows.div_ceil(64)];
        for &row in kept.set_indices().filter_map(|chosen| indices.get(chosen)) {
            words[row as usize / 64] |= 1 << (row % 64);
        }
        Self::from_words(self.rows, words)
    }

    /// The chosen rows of an array that has a value for each row of the block.
    pub fn apply(&self, array: &ArrayRef) -> Result<ArrayRef> {
        self.check_rows(array.len())?;
        Ok(if self.is_all() {
            Arc::clone(array)
        } else if self.count < self.rows / 2 && array.data_type().is_primitive() {
            take(array, self.indices(), None)?
        } else if has_runs(array.data_type()) {
            // `filter` gives the fields of a run-end encoded type names of its own.
            let data = array.to_data();
            let mut chosen = MutableArrayData::new(vec![&data], false, self.count);
            self.mask()
                .set_slices()
                .try_for_each(|(first, past)| chosen.try_extend(0, first, past))?;
            make_array(chosen.freeze())
        } else {
            filter(array, &BooleanArray::new(self.mask(), None))?
        })
    }

    pub(crate) fn check_rows(&self, rows: usize) -> Result<()> {
        if self.rows == rows {
            return Ok(());
        }
        let why = format!(
            "a selection over {} rows cannot choose from {rows}",
            self.rows
        );
        Err(StoreError::InvalidArgument(why))
    }

    /// The bitmap, unless all rows or none are chosen.
    pub(crate) fn words(&self) -> Option<&[u64]> {
        self.words.as_deref()
    }

    pub(crate) fn to_words(&self) -> Vec<u64> {
        if let Some(words) = &self.words {
            return words.to_vec();
        }
        let mut words = vec![if self.is_empty() { 0 } else { u64::MAX }; self.rows.div_ceil(64)];
        if let Some(last) = words.last_mut() {
            *last >>= self.rows.wrapping_neg() % 64;
        }
        words
    }

    /// The rows that are chosen here and in `words`.
    pub(crate) fn and(&self, words: impl IntoIterator<Item = u64>) -> Self {
        let mut both = self.to_words();
        both.iter_mut()
            .zip(words)
            .for_each(|(word, other)| *word &= other);
        Self::from_words(self.rows, both)
    }

    /// The rows that are chosen here and not in `other`.
    pub(crate) fn without(&self, other: &Self) -> Self {
        self.and(other.to_words().into_iter().map(|word| !word))
    }

    /// The rows that are chosen here or in `other`.
    pub(crate) fn or(&self, other: &Self) -> Self {
        let mut either = self.to_words();
        either
            .iter_mut()
            .zip(other.to_words())
            .for_each(|(word, other)| *word |= other);
        Self::from_words(self.rows, either)
    }
}

fn has_runs(data_type: &DataType) -> bool {
    matches!(data_type, DataType::RunEndEncoded(..))
        || child_types(data_type).into_iter().any(has_runs)
}

fn words_of(mask: &BooleanBuffer) -> Vec<u64> {
    mask.bit_chunks()
        .iter_padded()
        .take(mask.len().div_ceil(64))
        .collect()
}
