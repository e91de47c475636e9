use std::cmp::Ordering;

use arrow::{
    array::{Array, ArrayRef, UInt64Array, make_array, make_comparator},
    compute::SortOptions,
};

use super::{Block, DistinctSketch, Parsed};
use crate::encoding::compact::compact;

/// Exact statistics of a chunk, in the order of Arrow's kernels: a positive NaN is the largest
/// float.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ChunkSummary {
    /// The rows that are null.
    pub null_count: usize,
    /// The smallest value as a one-row array, if there is one and every block's is known.
    pub min: Option<ArrayRef>,
    /// The largest value, likewise.
    pub max: Option<ArrayRef>,
    /// Whether the rows are known to have no nulls and never to decrease.
    pub ascending: bool,
    /// Estimates the distinct values. Nested and dictionary types have none.
    pub distinct: Option<DistinctSketch>,
}

/// Exact statistics with a row for each block.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BlockBounds {
    /// Each block's smallest value: null if it has none, or if that is a very long string.
    /// Absent for nested and dictionary types.
    pub min: Option<ArrayRef>,
    /// Each block's largest value, likewise.
    pub max: Option<ArrayRef>,
    /// Each block's null rows.
    pub null_counts: UInt64Array,
}

impl ChunkSummary {
    pub(super) fn of(chunk: &Parsed) -> Self {
        let extreme =
            |bounds: &Option<ArrayRef>, wanted| extreme(bounds.as_ref()?, &chunk.blocks, wanted);
        Self {
            null_count: chunk.blocks.iter().map(Block::null_count).sum(),
            min: extreme(&chunk.bounds.min, Ordering::Less),
            max: extreme(&chunk.bounds.max, Ordering::Greater),
            ascending: chunk.ascending,
            distinct: chunk.distinct.clone(),
        }
    }
}

fn extreme(bounds: &ArrayRef, blocks: &[Block], wanted: Ordering) -> Option<ArrayRef> {
    let compare = make_comparator(bounds, bounds, SortOptions::default()).ok()?;
    let mut best = None;
    for (index, block) in blocks.iter().enumerate() {
        if block.null_count() == block.rows {
            continue;
        }
        if bounds.is_null(index) {
            return None;
        }
        if best.is_none_or(|best| compare(index, best) == wanted) {
            best = Some(index);
        }
    }
    compact(&bounds.slice(best?, 1)).ok().map(make_array)
}
