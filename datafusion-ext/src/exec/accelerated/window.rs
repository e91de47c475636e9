//! Rankings and running aggregates over sorted rows, a batch at a time however small the partitions.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanBufferBuilder, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::concat_batches;
use arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::utils::memory::RecordBatchMemoryCounter;
use datafusion::common::{DataFusionError, Result};
use datafusion::functions_aggregate::{average::Avg, count::Count, min_max};
use datafusion::functions_window::{rank, row_number};
use datafusion::logical_expr::{WindowFrameBound, WindowFrameUnits};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::window::{PlainAggregateWindowExpr, StandardWindowExpr};
use datafusion::physical_expr_common::utils::evaluate_expressions_to_arrays;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec, WindowUDFExpr};
use datafusion::physical_plan::{ExecutionPlan, InputOrderMode, WindowExpr};
use futures::{StreamExt, TryStreamExt, stream};
use hangar_compute::{Reach, Running, Runs, WindowFunction};

use super::claim::Claim;
use super::node::{Algorithm, Batches, Run, Task};
use crate::base::batch::{batch_of, slices};
use crate::mends::overflow::is_checked_sum;

#[derive(Clone)]
pub(crate) struct Window {
    input: SchemaRef,
    partition_by: Vec<PhysicalExprRef>,
    order_by: Vec<PhysicalExprRef>,
    /// Each with its argument, if it has one.
    calls: Vec<(Running, Vec<PhysicalExprRef>)>,
}

impl Window {
    /// `None` unless `node` is a window over sorted rows, all of whose calls are handled here.
    pub(crate) fn of(node: &dyn ExecutionPlan) -> Option<Self> {
        let bounded = node.downcast_ref::<BoundedWindowAggExec>();
        let sorted = bounded.filter(|it| it.input_order_mode == InputOrderMode::Sorted);
        let calls = (sorted.map(BoundedWindowAggExec::window_expr))
            .or_else(|| node.downcast_ref().map(WindowAggExec::window_expr))?;
        let (first, input) = (calls.first()?, node.children().first()?.schema());
        let order_by: Vec<_> = first
            .order_by()
            .iter()
            .map(|it| Arc::clone(&it.expr))
            .collect();
        let is_flat =
            |key: &PhysicalExprRef| key.data_type(&input).is_ok_and(|it| Runs::supports(&it));
        let has_same_keys = |call: &Arc<dyn WindowExpr>| {
            call.partition_by() == first.partition_by() && call.order_by() == first.order_by()
        };
        if !calls.iter().all(has_same_keys)
            || !first.partition_by().iter().chain(&order_by).all(is_flat)
        {
            return None;
        }
        let calls = calls
            .iter()
            .map(|call| Some((running(&**call, &input)?, call.expressions())));
        Some(Self {
            partition_by: first.partition_by().to_vec(),
            order_by,
            calls: calls.collect::<Option<_>>()?,
            input,
        })
    }
}

fn running(call: &dyn WindowExpr, input: &Schema) -> Option<Running> {
    let (function, reach) = match call.as_any().downcast_ref::<StandardWindowExpr>() {
        Some(ranking) => (ranking_of(ranking)?, Reach::Row),
        None => aggregate_of(call.as_any().downcast_ref()?)?,
    };
    let arguments = call
        .expressions()
        .into_iter()
        .map(|it| it.data_type(input).ok());
    let arguments = arguments.collect::<Option<Vec<_>>>()?;
    Running::new(function, reach, &arguments, call.field().ok()?.data_type())
}

fn ranking_of(call: &StandardWindowExpr) -> Option<WindowFunction> {
    let function = call
        .get_standard_func_expr()
        .as_any()
        .downcast_ref::<WindowUDFExpr>()?;
    let known = [
        (row_number::row_number_udwf(), WindowFunction::RowNumber),
        (rank::rank_udwf(), WindowFunction::Rank),
        (rank::dense_rank_udwf(), WindowFunction::DenseRank),
    ];
    let (_, ranking) = known.into_iter().find(|(it, _)| it == function.fun())?;
    Some(ranking)
}

fn aggregate_of(call: &PlainAggregateWindowExpr) -> Option<(WindowFunction, Reach)> {
    let (aggregate, frame) = (call.get_aggregate_expr(), call.get_window_frame());
    // DataFusion shows the FILTER of a window in no other way.
    let has_filter = !format!("{call:?}").ends_with("filter: None }");
    if has_filter || aggregate.is_distinct() || !frame.start_bound.is_unbounded() {
        return None;
    }
    let reach = match (&frame.end_bound, frame.units) {
        (WindowFrameBound::CurrentRow, WindowFrameUnits::Rows) => Reach::Row,
        (WindowFrameBound::CurrentRow, _) => Reach::Peers,
        (end @ WindowFrameBound::Following(_), _) if end.is_unbounded() => Reach::Partition,
        _ => return None,
    };
    let function = aggregate.fun();
    let known = [
        (is_checked_sum(function), WindowFunction::Sum),
        (function.inner().is::<Count>(), WindowFunction::Count),
        (function.inner().is::<Avg>(), WindowFunction::Avg),
        (function.inner().is::<min_max::Min>(), WindowFunction::Min),
        (function.inner().is::<min_max::Max>(), WindowFunction::Max),
    ];
    Some((known.into_iter().find(|(is, _)| *is)?.1, reach))
}

impl Algorithm for Window {
    fn name(&self) -> &'static str {
        "HangarWindowExec"
    }

    fn execute(self: Arc<Self>, run: Run<'_>) -> Result<Batches> {
        let batch_rows = run.task.batch_rows();
        let pass = Pass {
            window: Arc::unwrap_or_clone(self),
            input: Some(run.input(0, run.partition)?),
            runs: Default::default(),
            held: Vec::new(),
            starts: [0, 0].map(BooleanBufferBuilder::new),
            bytes: RecordBatchMemoryCounter::new(),
            claim: Claim::new("HangarWindow", false, &run.task.context),
            task: run.task,
        };
        let batches = stream::try_unfold(pass, |mut pass| async move {
            Ok::<_, DataFusionError>(pass.next_batch().await?.map(|batch| (batch, pass)))
        });
        // Holding a few rows back makes a batch a little long, which is not worth a cut.
        let batches =
            batches.map_ok(move |batch| stream::iter(slices(batch, 2 * batch_rows).map(Ok)));
        Ok(batches.try_flatten().boxed())
    }
}

struct Pass {
    window: Window,
    /// Until it ends.
    input: Option<Batches>,
    /// Of the partition keys, and of the sort keys.
    runs: [Runs; 2],
    /// The rows whose frames may go on in the next batch.
    held: Vec<RecordBatch>,
    /// Which of them start a partition, and which a run of ties.
    starts: [BooleanBufferBuilder; 2],
    bytes: RecordBatchMemoryCounter,
    claim: Claim,
    task: Task,
}

impl Pass {
    async fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        while let Some(input) = &mut self.input {
            let next = input.try_next().await?;
            let time = self.task.time.clone();
            let _timer = time.timer();
            match next {
                Some(batch) => match self.push(&batch)? {
                    None => {}
                    done => return Ok(done),
                },
                None => {
                    self.input = None;
                    return self.release();
                }
            }
        }
        Ok(None)
    }

    /// The rows whose frames end in `batch`, with their values.
    fn push(&mut self, batch: &RecordBatch) -> Result<Option<RecordBatch>> {
        let (rows, [partitions, peers]) = (batch.num_rows(), &mut self.runs);
        let keys = |keys| evaluate_expressions_to_arrays(keys, batch);
        let partitions = partitions.starts(&keys(&self.window.partition_by)?, rows)?;
        let peers = &partitions | &peers.starts(&keys(&self.window.order_by)?, rows)?;
        let complete = match self.window.calls.iter().map(|(call, _)| call.reach()).max() {
            Some(Reach::Partition) => partitions.set_indices().last(),
            Some(Reach::Peers) => peers.set_indices().last(),
            _ => Some(rows),
        };
        let (starts, cut) = ([partitions, peers], complete.unwrap_or(0));
        self.hold(batch, &starts, 0, cut);
        let done = complete.map(|_| self.release()).transpose()?.flatten();
        self.hold(batch, &starts, cut, rows - cut);
        if complete.is_none() {
            // Releasing them makes a copy.
            self.bytes.count_batch(batch);
            self.claim.resize(2 * self.bytes.memory_usage())?;
        }
        Ok(done)
    }

    fn hold(
        &mut self,
        batch: &RecordBatch,
        starts: &[BooleanBuffer; 2],
        first: usize,
        rows: usize,
    ) {
        if rows > 0 {
            self.held.push(batch.slice(first, rows));
            for (held, starts) in self.starts.iter_mut().zip(starts) {
                held.append_buffer(&starts.slice(first, rows));
            }
        }
    }

    fn release(&mut self) -> Result<Option<RecordBatch>> {
        let held = std::mem::take(&mut self.held);
        if held.is_empty() {
            return Ok(None);
        }
        let batch = concat_batches(&self.window.input, &held)?;
        let [partitions, peers] = self.starts.each_mut().map(BooleanBufferBuilder::finish);
        let mut columns: Vec<ArrayRef> = batch.columns().to_vec();
        for (call, argument) in &mut self.window.calls {
            let argument = evaluate_expressions_to_arrays(&*argument, &batch)?;
            columns.push(call.evaluate(argument.first(), &partitions, &peers)?);
        }
        self.bytes = RecordBatchMemoryCounter::new();
        self.claim.resize(0)?;
        batch_of(&self.task.schema, columns, batch.num_rows()).map(Some)
    }
}
