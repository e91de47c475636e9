//! One partition of a scan: loads its pieces ahead of need, and turns their blocks into batches.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::physical_plan::metrics::BaselineMetrics;
use hangar_store::BLOCK_ROWS;

use super::load::{Loader, Loading};
use super::pieces::Piece;
use crate::base::batch::batch_like;
use crate::chunks::{Block, Source};
use crate::exec::filter::{Condition, Filtering, RuntimeFilter};

/// Pieces are loaded ahead until they have this many rows between them,
const PREFETCH_ROWS: usize = 32 * BLOCK_ROWS;
/// or there are this many.
const PREFETCH_PIECES: usize = 16;
/// Survivors of a selective filter are joined into one batch until they are this many,
const FULL_ENOUGH_ROWS: usize = BLOCK_ROWS / 8;
/// or come from this many blocks: a top-k sort above needs rows to tighten its threshold.
const MAX_JOINED_BLOCKS: usize = 32;

pub(super) struct PartitionScan {
    loader: Loader,
    schema: SchemaRef,
    /// The output columns that may be dictionary codes.
    codes: Vec<usize>,
    baseline: BaselineMetrics,
    batch_rows: usize,
    /// Rows still allowed by the limit.
    remaining: usize,
    filtering: Filtering,
    awaited: Vec<RuntimeFilter>,
    waiting: std::vec::IntoIter<Piece>,
    loading: VecDeque<(Piece, Loading)>,
    open: Option<OpenPiece>,
    /// Decoded, and not yet returned.
    gathered: Vec<RecordBatch>,
}

struct OpenPiece {
    sources: Vec<Source>,
    split: usize,
    unread: Range<usize>,
}

impl PartitionScan {
    pub(super) fn new(
        loader: Loader,
        pieces: Vec<Piece>,
        (conditions, runtime): (&[Arc<Condition>], &[RuntimeFilter]),
        (schema, codes): (SchemaRef, Vec<usize>),
        baseline: BaselineMetrics,
        batch_rows: usize,
    ) -> Self {
        Self {
            remaining: loader.spec.limit.unwrap_or(usize::MAX),
            filtering: Filtering::new(conditions, runtime),
            awaited: runtime.to_vec(),
            waiting: pieces.into_iter(),
            loading: VecDeque::new(),
            open: None,
            gathered: Vec::new(),
            loader,
            schema,
            codes,
            baseline,
            batch_rows,
        }
    }

    pub(super) async fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        while let Some(filter) = self.awaited.pop() {
            filter.wait().await;
        }
        while self.wants_rows() && self.open_piece().await? {
            self.scan_block()?;
            tokio::task::coop::consume_budget().await;
        }
        let batch = match self.gathered.len() {
            0 => return Ok(None),
            1 => self.gathered.swap_remove(0),
            _ => concat_batches(&self.schema, &std::mem::take(&mut self.gathered))?,
        };
        let rows = batch.num_rows().min(self.batch_rows);
        self.baseline.record_output(rows);
        if rows < batch.num_rows() {
            self.gathered
                .push(batch.slice(rows, batch.num_rows() - rows));
            return Ok(Some(batch.slice(0, rows)));
        }
        Ok(Some(batch))
    }

    fn wants_rows(&self) -> bool {
        let gathered: usize = self.gathered.iter().map(RecordBatch::num_rows).sum();
        self.remaining > 0
            && gathered < FULL_ENOUGH_ROWS.min(self.batch_rows)
            && self.gathered.len() < MAX_JOINED_BLOCKS
    }

    /// Makes sure that a piece with unread rows is open. False at the end of the partition.
    async fn open_piece(&mut self) -> Result<bool> {
        while self.open.as_ref().is_none_or(|open| open.unread.is_empty()) {
            self.open = None;
            self.filtering.leave_split();
            if self.loading.is_empty() {
                self.start_loading();
            }
            let Some((piece, loading)) = self.loading.pop_front() else {
                return Ok(false);
            };
            self.prefetch();
            let loaded = loading.finish().await?.filter(|sources| {
                // A threshold may have tightened since these bytes were asked for.
                let split = &self.loader.spec.splits[piece.split];
                !sources.iter().any(Source::is_streamed)
                    || !self
                        .loader
                        .rules_out(split, &self.filtering.runtime_conditions())
            });
            self.open = loaded.map(|sources| OpenPiece {
                sources,
                split: piece.split,
                unread: piece.rows,
            });
        }
        Ok(true)
    }

    /// A scan with a limit will probably stop early, so it fetches nothing ahead.
    fn prefetch(&mut self) {
        while self.loader.spec.limit.is_none()
            && self.loading.len() < PREFETCH_PIECES
            && self
                .loading
                .iter()
                .map(|(piece, _)| piece.rows.len())
                .fold(0, usize::saturating_add)
                < PREFETCH_ROWS
            && self.start_loading()
        {}
    }

    fn start_loading(&mut self) -> bool {
        let Some(piece) = self.waiting.next() else {
            return false;
        };
        let split = &self.loader.spec.splits[piece.split];
        let loading = self
            .loader
            .start(split, || self.filtering.runtime_conditions());
        self.loading.push_back((piece, loading));
        true
    }

    fn scan_block(&mut self) -> Result<()> {
        let Some(open) = &mut self.open else {
            return Ok(());
        };
        let _timer = self.baseline.elapsed_compute().timer();
        let block = Block {
            sources: &open.sources,
            index: open.unread.start / BLOCK_ROWS,
            rows: open.unread.len().min(BLOCK_ROWS),
            mask: self.loader.spec.splits[open.split].mask.as_ref(),
        };
        open.unread.start += block.rows;

        let chosen = self.filtering.select(&block)?;
        if chosen.is_empty() {
            self.loader.metrics.blocks_skipped.add(1);
            return Ok(());
        }
        // Codes cannot be joined with the rows of other blocks, so they must make a batch by themselves.
        let stands_alone = self.gathered.is_empty()
            && (FULL_ENOUGH_ROWS..=self.batch_rows).contains(&chosen.count());
        let columns = self.loader.spec.output.iter().enumerate();
        let columns =
            columns.map(
                |(output, &column)| match stands_alone && self.codes.contains(&output) {
                    true => block.codes(column, &chosen),
                    false => block.column(column, &chosen),
                },
            );
        let batch = batch_like(
            &self.schema,
            columns.collect::<Result<_>>()?,
            chosen.count(),
        )?;
        let rows = chosen.count().min(self.remaining);
        self.remaining -= rows;
        self.gathered.push(if rows < chosen.count() {
            batch.slice(0, rows)
        } else {
            batch
        });
        Ok(())
    }
}
