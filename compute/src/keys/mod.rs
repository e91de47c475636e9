//! Numbers the distinct keys of rows, for aggregates and joins.
//!
//! A [`KeyLayout`] packs the columns of a key into a few words, and a hash table finds those. In
//! front of the table, an array remembers keys that are made of small integers or dictionary codes,
//! which are then found with no hashing.

mod direct;
mod layout;
mod slots;
mod table;
mod words;

use std::ops::Range;

use arrow::array::{ArrayRef, AsArray, UInt32Array};
use arrow::compute::take;
use arrow::error::Result;

use self::direct::Direct;
pub use self::layout::{KeyLayout, KeyRows};
pub(crate) use self::table::KeyTable;

/// In place of the number of a key that is not there.
pub const NO_GROUP: u32 = u32::MAX;

/// The values of a dictionary array, row by row. Any other array is returned as it is.
pub fn decoded(array: &ArrayRef) -> Result<ArrayRef> {
    match array.as_any_dictionary_opt() {
        Some(codes) => take(codes.values(), codes.keys(), None),
        None => Ok(array.clone()),
    }
}

/// Gives each distinct key a number, counting from zero. Nulls are equal to each other.
pub struct Groups {
    table: KeyTable,
    direct: Direct,
}

impl Groups {
    /// With no keys yet.
    pub fn new(layout: &KeyLayout) -> Self {
        Self {
            table: KeyTable::new(layout),
            direct: Direct::default(),
        }
    }

    /// The number of distinct keys.
    pub fn count(&self) -> usize {
        self.table.len()
    }

    /// The memory that it holds.
    pub fn bytes(&self) -> usize {
        self.table.bytes() + self.direct.bytes()
    }

    /// Whether it has been finding keys with no hashing.
    pub fn is_direct(&self) -> bool {
        self.direct.bytes() > 0
    }

    /// Sets `ids` to the number of each row's key. A column of strings may come as a dictionary.
    pub fn assign(&mut self, columns: &[ArrayRef], ids: &mut Vec<usize>) -> Result<()> {
        let Some(places) = self.direct.places(columns) else {
            let keys = self.table.layout().encode(columns)?;
            return self.assign_encoded(&keys, 0..keys.rows(), ids);
        };
        let unknown = UInt32Array::from(self.direct.look_up(&places, ids));
        if !unknown.is_empty() {
            let picked = columns.iter().map(|column| take(column, &unknown, None));
            let keys = (self.table.layout()).encode(&picked.collect::<Result<Vec<_>>>()?)?;
            self.assign_encoded(&keys, 0..keys.rows(), ids)?;
            for (&row, &id) in unknown.values().iter().zip(&*ids) {
                self.direct.remember(places[row as usize], id);
            }
            self.direct.look_up(&places, ids);
        }
        Ok(())
    }

    /// The same, for some rows of keys that the same layout has encoded.
    pub fn assign_encoded(
        &mut self,
        keys: &KeyRows,
        rows: Range<usize>,
        ids: &mut Vec<usize>,
    ) -> Result<()> {
        self.table.insert(keys, rows, ids)
    }

    /// The keys in the order of their numbers, as columns.
    pub fn into_keys(self) -> Result<Vec<ArrayRef>> {
        self.table.into_keys()
    }
}
