//! Rows that a file still holds and its table no longer does.

use std::fmt;
use std::ops::Range;

use arrow::array::BooleanBufferBuilder;
use arrow::buffer::{BooleanBuffer, Buffer};
use xxhash_rust::xxh3::Xxh3Default;

/// Which rows of a file, or of a split, are deleted. Clones and slices share its memory.
#[derive(Clone)]
pub struct Mask {
    live: BooleanBuffer,
    deleted: usize,
}

impl Mask {
    /// A mask over `rows` rows that deletes those at `positions`, which may come in any order and
    /// repeat. The error is a position that is not among the rows.
    pub fn deleting(rows: usize, positions: impl IntoIterator<Item = u64>) -> Result<Self, u64> {
        let mut live = BooleanBufferBuilder::new(rows);
        live.append_n(rows, true);
        for position in positions {
            if position >= rows as u64 {
                return Err(position);
            }
            live.set_bit(position as usize, false);
        }
        Ok(Self::keeping(live.finish()))
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote. `None` if it is not a mask of `rows` rows.
    pub fn from_bytes(rows: usize, bytes: Vec<u8>) -> Option<Self> {
        (bytes.len() == rows.div_ceil(8))
            .then(|| Self::keeping(BooleanBuffer::new(Buffer::from_vec(bytes), 0, rows)))
    }

    fn keeping(live: BooleanBuffer) -> Self {
        Self {
            deleted: live.len() - live.count_set_bits(),
            live,
        }
    }

    /// The bits of [`live`](Self::live), eight to a byte.
    pub fn to_bytes(&self) -> Vec<u8> {
        let words = self.live.bit_chunks();
        let bytes = words.iter_padded().flat_map(u64::to_le_bytes);
        bytes.take(self.live.len().div_ceil(8)).collect()
    }

    /// A bit for each row, set if the row is not deleted.
    pub fn live(&self) -> &BooleanBuffer {
        &self.live
    }

    /// How many rows are deleted.
    pub fn deleted(&self) -> usize {
        self.deleted
    }

    /// The mask of some of the rows, or `None` if none of them is deleted. It panics if they are
    /// out of range.
    pub fn slice(&self, rows: Range<usize>) -> Option<Self> {
        Some(Self::keeping(self.live.slice(rows.start, rows.len()))).filter(|part| part.deleted > 0)
    }

    /// Equal, on any node, for masks that delete the same rows.
    pub fn fingerprint(&self) -> u128 {
        let mut hash = Xxh3Default::new();
        for word in self.live.bit_chunks().iter_padded() {
            hash.update(&word.to_le_bytes());
        }
        hash.digest128()
    }
}

impl fmt::Debug for Mask {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Mask({} of {} rows)", self.deleted, self.live.len())
    }
}
