//! The two ways to group one partition that let groups go before its end.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::{concat, take};
use datafusion::common::Result;
use datafusion::logical_expr::EmitTo;
use futures::{StreamExt, TryStreamExt, stream};
use hangar_compute::{Runs, positions};

use super::Aggregation;
use super::input::{Input, Reader};
use super::table::{Table, Totals};
use crate::base::batch::batch_of;
use crate::exec::accelerated::claim::Claim;
use crate::exec::accelerated::node::{Algorithm, Batches, Run, Task};

/// With more groups than this, a table in which hardly any key comes twice is not worth its memory.
const TRIED_GROUPS: usize = 1 << 17;

/// Partial results, for a final aggregate elsewhere. A group may come more than once.
pub(super) fn group_partly(aggregation: Arc<Aggregation>, run: Run<'_>) -> Result<Batches> {
    let reader = Reader::new(&aggregation, run.input(0, run.partition)?, &run.task);
    let claim = Claim::new(aggregation.name(), true, &run.task.context);
    let state = (reader, aggregation, claim, run.task);
    let tables = stream::try_unfold(state, |(mut reader, aggregation, claim, task)| async {
        let (mut table, mut rows) = (Table::new(&aggregation, &claim)?, 0);
        while let Some(input) = reader.next().await? {
            let _timer = task.time.timer();
            rows += input.rows();
            let (fits, groups) = (table.add(&input)?, table.groups.count());
            if !fits || (groups > TRIED_GROUPS && groups * 10 > rows * 9) {
                break;
            }
        }
        let batches = table.into_output(&task)?;
        Result::<_>::Ok((rows > 0).then_some((batches, (reader, aggregation, claim, task))))
    });
    Ok(tables.try_flatten().boxed())
}

/// Whole results for rows that are sorted by their keys, with no hash table.
pub(super) fn group_runs(aggregation: Arc<Aggregation>, run: Run<'_>) -> Result<Batches> {
    let grouper = RunGrouper {
        reader: Reader::new(&aggregation, run.input(0, run.partition)?, &run.task),
        totals: Totals::new(&aggregation)?,
        claim: Claim::new(aggregation.name(), false, &run.task.context),
        runs: Runs::default(),
        open: None,
        task: run.task,
    };
    let batches = stream::try_unfold(grouper, |mut grouper| async {
        Result::<_>::Ok(grouper.next_batch().await?.map(|batch| (batch, grouper)))
    });
    Ok(batches.boxed())
}

struct RunGrouper {
    reader: Reader,
    totals: Totals,
    runs: Runs,
    /// The keys of the last run, which the next batch may go on with.
    open: Option<Vec<ArrayRef>>,
    claim: Claim,
    task: Task,
}

impl RunGrouper {
    async fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        while let Some(input) = self.reader.next().await? {
            if let Some(batch) = self.add(&input)? {
                return Ok(Some(batch));
            }
        }
        let last = self.open.take();
        last.map(|keys| self.emit(keys, EmitTo::All)).transpose()
    }

    /// The groups that `input` ends.
    fn add(&mut self, input: &Input) -> Result<Option<RecordBatch>> {
        let time = self.task.time.clone();
        let _timer = time.timer();
        let starts = self.runs.starts(&input.keys, input.rows())?;
        let mut groups = usize::from(self.open.is_some());
        let mut ids = vec![0; starts.len()];
        for (ids, word) in ids.chunks_mut(64).zip(starts.bit_chunks().iter_padded()) {
            for (row, id) in ids.iter_mut().enumerate() {
                groups += (word >> row & 1) as usize;
                *id = groups - 1;
            }
        }
        self.totals.add(&input.values, 0..ids.len(), &ids, groups)?;
        self.claim.resize(self.totals.bytes())?;
        let firsts = UInt32Array::from(positions(&starts));
        let (mut ended, mut open) = (Vec::new(), Vec::new());
        for (column, key) in input.keys.iter().enumerate() {
            let mut keys = take(key, &firsts, None)?;
            if let Some(open) = &self.open {
                keys = concat(&[&open[column], &keys])?;
            }
            ended.push(keys.slice(0, groups - 1));
            open.push(key.slice(key.len() - 1, 1));
        }
        self.open = Some(open);
        let batch = (groups > 1).then(|| self.emit(ended, EmitTo::First(groups - 1)));
        batch.transpose()
    }

    fn emit(&mut self, mut columns: Vec<ArrayRef>, groups: EmitTo) -> Result<RecordBatch> {
        let rows = columns.first().map_or(0, |key| key.len());
        self.totals.emit(groups, false, &mut columns)?;
        batch_of(&self.task.schema, columns, rows)
    }
}
