//! What a cache knows about a column and a footer does not: its distinct values and its order.

use arrow::compute::kernels::cmp::lt_eq;
use hangar_store::{Chunk, DistinctSketch, Store};

use super::TableVersion;
use crate::chunks::total_rows;

/// A table with more splits has its distinct values estimated from a spread of this many, and
/// is not known to be sorted.
const MAX_SPLITS_LOOKED_AT: usize = 4096;

#[derive(Debug, Clone, Copy)]
pub(crate) struct ColumnFacts {
    /// An estimate, at least 1.
    pub(crate) distinct: f64,
    /// Certain: the column has no nulls, and never falls from the first split to the last.
    pub(crate) ascending: bool,
    /// The store's count of inserts when some chunk was missing, after which there may be more to learn.
    incomplete_at: Option<u64>,
}

impl ColumnFacts {
    pub(super) fn is_current(&self, store: Option<&Store>) -> bool {
        self.incomplete_at
            .is_none_or(|inserted| inserted == inserts(store))
    }

    pub(super) fn gather(table: &TableVersion, column: usize, store: Option<&Store>) -> Self {
        // Sketches include deleted rows.
        let rows = total_rows(table.splits()) as f64;
        let at_most = integer_span(table, column).map_or(rows, |span| span.min(rows));
        if table.partition_position(column).is_some() {
            let distinct = at_most
                .min(table.snapshot().table_files().len() as f64)
                .max(1.0);
            return Self {
                distinct,
                ascending: false,
                incomplete_at: None,
            };
        }

        let inserted = inserts(store);
        let field = table.keyed(column);
        let step = table.splits().len().div_ceil(MAX_SPLITS_LOOKED_AT).max(1);
        let looked_at = table
            .splits()
            .iter()
            .step_by(step)
            .filter(|split| split.rows() > 0);
        let chunks: Vec<_> = looked_at
            .clone()
            .filter_map(|split| store?.peek(&split.chunk_key(field)))
            .collect();
        let complete = chunks.len() == looked_at.count();
        Self {
            distinct: distinct(&chunks, rows)
                .map_or(at_most, |seen| seen.min(at_most))
                .max(1.0),
            ascending: complete && step == 1 && is_ascending(&chunks),
            incomplete_at: (!complete).then_some(inserted),
        }
    }
}

fn inserts(store: Option<&Store>) -> u64 {
    store.map_or(0, |store| store.counters().inserted)
}

/// How many values there are from the column's least to its greatest, if it is an integer or a date.
fn integer_span(table: &TableVersion, column: usize) -> Option<f64> {
    let whole = &table.bounds(column)?.whole;
    let (min, max) = (whole.min_value.get_value()?, whole.max_value.get_value()?);
    let countable =
        min.data_type().is_integer() || min.data_type() == arrow::datatypes::DataType::Date32;
    Some(max.distance(min).filter(|_| countable)? as f64 + 1.0)
}

/// The distinct values of a table of `rows` rows, of which `chunks` are a part.
fn distinct(chunks: &[Chunk], rows: f64) -> Option<f64> {
    let mut sketch = DistinctSketch::default();
    let mut at_half = 0.0;
    for (index, chunk) in chunks.iter().enumerate() {
        if index == chunks.len() / 2 {
            at_half = sketch.estimate() as f64;
        }
        sketch.merge(chunk.summary().distinct.as_ref()?);
    }
    let seen = sketch.estimate() as f64;
    let seen_rows = chunks.iter().map(Chunk::rows).sum::<usize>() as f64;
    // New values are taken to keep coming as they did in the second half of what was seen.
    let new_per_row = ((seen - at_half) * 2.0).clamp(0.0, seen) / seen_rows;
    (!chunks.is_empty()).then_some(seen + new_per_row * (rows - seen_rows))
}

fn is_ascending(chunks: &[Chunk]) -> bool {
    let follows = |pair: &[Chunk]| match (&pair[0].summary().max, &pair[1].summary().min) {
        (Some(max), Some(min)) => lt_eq(max, min).is_ok_and(|in_order| in_order.true_count() == 1),
        _ => false,
    };
    // DataFusion takes -0.0 to equal 0.0 in some places and not in others, so floats claim no order.
    let sorted = |chunk: &Chunk| chunk.summary().ascending && !chunk.data_type().is_floating();
    !chunks.is_empty() && chunks.iter().all(sorted) && chunks.windows(2).all(follows)
}
