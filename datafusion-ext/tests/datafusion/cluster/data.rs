//! The rows of the tables that these tests share.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringViewArray};

/// Enough for three partitions.
pub const EVENTS: i64 = 108_000;
pub const SPLITS: usize = 12;

/// `id` ascends, `k` repeats and has nulls, `g` has seven values, and `at` is a time as text.
pub fn events(ids: Range<i64>) -> RecordBatch {
    let k = ids
        .clone()
        .map(|id| (id % 97 != 0).then_some(id * 7919 % 5000));
    let g = ids.clone().map(|id| {
        [
            "ash",
            "birch",
            "cedar",
            "douglas fir of the coast",
            "elm",
            "fig",
            "gum",
        ][id as usize % 7]
    });
    let at = ids
        .clone()
        .map(|id| ["2026-01-01T10:00:00", "2026-07-01T23:30:00"][id as usize % 2]);
    RecordBatch::try_from_iter([
        (
            "id",
            Arc::new(Int64Array::from_iter_values(ids)) as ArrayRef,
        ),
        ("k", Arc::new(Int64Array::from_iter(k))),
        ("g", Arc::new(StringViewArray::from_iter_values(g))),
        ("at", Arc::new(StringViewArray::from_iter_values(at))),
    ])
    .unwrap()
}
