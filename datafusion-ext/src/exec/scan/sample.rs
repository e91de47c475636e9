//! Estimates how many rows a scan returns, by running its filter on a few cached blocks.

use std::ops::Bound;
use std::sync::Arc;

use arrow::array::NullArray;
use hangar_store::{BLOCK_ROWS, Store};

use super::ScanSpec;
use super::load::{as_shown, at_hand};
use crate::chunks::{Block, Source, live_rows, total_rows};
use crate::exec::filter::{Condition, Filtering};

const MAX_SAMPLED_BLOCKS: usize = 6;
/// One block in this many is sampled, so that the estimate costs a small part of the scan.
const BLOCKS_PER_SAMPLE: usize = 24;

/// The share of the stored rows that are not deleted and pass `conditions`. `distinct` gives a
/// column's distinct values.
pub(super) fn selectivity(
    spec: &ScanSpec,
    conditions: &[Arc<Condition>],
    store: Option<&Store>,
    distinct: impl Fn(usize) -> Option<f64>,
) -> f64 {
    let live = live_rows(&spec.splits) as f64 / total_rows(&spec.splits).max(1) as f64;
    if conditions.is_empty() {
        return live;
    }
    let sampled = store.and_then(|store| sample(spec, conditions, store));
    sampled.unwrap_or_else(|| {
        conditions
            .iter()
            .map(|condition| guess(condition, &distinct))
            .product::<f64>()
            * live
    })
}

fn sample(spec: &ScanSpec, conditions: &[Arc<Condition>], store: &Store) -> Option<f64> {
    let total = total_rows(&spec.splits);
    let samples = (total / BLOCK_ROWS / BLOCKS_PER_SAMPLE).clamp(1, MAX_SAMPLED_BLOCKS);
    let mut filtering = Filtering::new(conditions, &[]);
    let (mut seen, mut kept) = (0, 0);
    let mut splits = spec.splits.iter();
    let (mut split, mut split_start) = (splits.next()?, 0);
    for sample in 0..samples {
        let row = total / (2 * samples) * (2 * sample + 1);
        while row - split_start >= split.rows() {
            split_start += split.rows();
            split = splits.next()?;
        }
        let sources = (0..spec.schema.fields().len()).map(|column| {
            match conditions
                .iter()
                .any(|condition| condition.columns().contains(&column))
            {
                true => at_hand(spec, split, column, |key| store.peek(key)),
                false => Some(Source::Constant(Arc::new(NullArray::new(1)))),
            }
        });
        let Some(sources) = sources.collect::<Option<Vec<_>>>() else {
            continue;
        };
        let index = (row - split_start) / BLOCK_ROWS;
        let rows = (split.rows() - index * BLOCK_ROWS).min(BLOCK_ROWS);
        filtering.leave_split();
        kept += filtering
            .select(&Block {
                sources: &as_shown(spec, sources),
                index,
                rows,
                mask: split.mask.as_ref(),
            })
            .ok()?
            .count();
        seen += rows;
    }
    (seen > 0).then(|| (kept as f64).max(0.5) / seen as f64)
}

/// For data that is not cached here.
fn guess(condition: &Condition, distinct: impl Fn(usize) -> Option<f64>) -> f64 {
    match condition.interval() {
        Some((column, interval)) if interval.lower == interval.upper => {
            // The distinct values of an uncached string column are unknown, and taken to be its rows.
            distinct(column).map_or(0.05, |distinct| (1.0 / distinct).max(0.01))
        }
        Some((_, interval))
            if interval.lower == Bound::Unbounded || interval.upper == Bound::Unbounded =>
        {
            0.5
        }
        _ => 0.2,
    }
}
