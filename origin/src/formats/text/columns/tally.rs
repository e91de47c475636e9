//! The counts and bounds of one column of one split.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(from = "Row", into = "Row")]
pub(crate) struct Tally {
    /// The cells that are not null as text.
    pub cells: u64,
    /// Those of them that are null in any other type, such as `n/a`.
    pub null_words: u64,
    pub bytes: u64,
    /// Of plain integers, or of dates and timestamps in microseconds. With none, `least` is above.
    pub least: i64,
    pub greatest: i64,
}

/// A survey has very many, so they are kept without their names.
type Row = (u64, u64, u64, i64, i64);

impl Tally {
    #[inline]
    pub fn include(&mut self, value: i64) {
        self.least = self.least.min(value);
        self.greatest = self.greatest.max(value);
    }

    pub fn merge(&mut self, other: &Self) {
        self.cells += other.cells;
        self.null_words += other.null_words;
        self.bytes += other.bytes;
        self.least = self.least.min(other.least);
        self.greatest = self.greatest.max(other.greatest);
    }
}

impl Default for Tally {
    fn default() -> Self {
        (0, 0, 0, i64::MAX, i64::MIN).into()
    }
}

impl From<Row> for Tally {
    fn from((cells, null_words, bytes, least, greatest): Row) -> Self {
        Self {
            cells,
            null_words,
            bytes,
            least,
            greatest,
        }
    }
}

impl From<Tally> for Row {
    fn from(it: Tally) -> Self {
        (it.cells, it.null_words, it.bytes, it.least, it.greatest)
    }
}
