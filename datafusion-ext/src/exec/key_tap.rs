//! Watches the build side of a join go by, and publishes its keys when it ends.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics, internal_datafusion_err};
use datafusion::execution::{RecordBatchStream, SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::execution_plan::CardinalityEffect;
use datafusion::physical_plan::{
    ChildStats, DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties,
    PlanProperties, StatisticsArgs, apply_expression_roots,
};
use futures::{Stream, StreamExt};
use parking_lot::Mutex;

use super::filter::{JoinKeys, KeySet};

/// A larger build side rejects too few rows for the memory that its keys would take.
const MAX_KEYS: usize = 1 << 25;

/// Passes its input on unchanged.
#[derive(Clone)]
pub(crate) struct KeyTapExec {
    input: Arc<dyn ExecutionPlan>,
    tap: Arc<Tap>,
}

struct Tap {
    keys: Vec<(PhysicalExprRef, Arc<JoinKeys>)>,
    seen: Mutex<Seen>,
}

#[derive(Default)]
struct Seen {
    /// For each key, its values in each batch.
    values: Vec<Vec<ArrayRef>>,
    rows: usize,
    ended_partitions: usize,
}

impl KeyTapExec {
    pub(crate) fn new(
        input: Arc<dyn ExecutionPlan>,
        keys: Vec<(PhysicalExprRef, Arc<JoinKeys>)>,
    ) -> Self {
        let seen = Mutex::new(Seen {
            values: vec![Vec::new(); keys.len()],
            ..Seen::default()
        });
        Self {
            input,
            tap: Arc::new(Tap { keys, seen }),
        }
    }

    /// The [identity](super::filter::RuntimeSource::identity) of each filter that it feeds.
    pub(crate) fn sources(&self) -> impl Iterator<Item = usize> {
        self.tap
            .keys
            .iter()
            .map(|(_, keys)| Arc::as_ptr(keys).addr())
    }
}

impl Tap {
    fn is_published(&self) -> bool {
        self.keys
            .iter()
            .all(|(_, published)| published.initialized())
    }

    fn see(&self, batch: &RecordBatch) {
        let values = self
            .keys
            .iter()
            .map(|(key, _)| key.evaluate(batch)?.into_array(batch.num_rows()));
        // The join meets the same error, and reports it.
        let values = values.collect::<Result<Vec<_>>>().ok();
        let mut seen = self.seen.lock();
        seen.rows += batch.num_rows();
        match values.filter(|_| seen.rows <= MAX_KEYS) {
            Some(values) => seen
                .values
                .iter_mut()
                .zip(values)
                .for_each(|(of_key, values)| of_key.push(values)),
            None => self.give_up(&mut seen),
        }
    }

    fn end_partition(&self, partitions: usize) {
        let mut seen = self.seen.lock();
        seen.ended_partitions += 1;
        if seen.ended_partitions == partitions {
            for ((_, published), values) in self.keys.iter().zip(std::mem::take(&mut seen.values)) {
                let _ = published.set(KeySet::new(&values).ok().map(Arc::new));
            }
        }
    }

    /// Lets the scans that wait go on without a filter.
    fn give_up(&self, seen: &mut Seen) {
        seen.values.clear();
        for (_, published) in &self.keys {
            let _ = published.set(None);
        }
    }
}

struct TappedStream {
    input: SendableRecordBatchStream,
    /// Taken when the input ends well.
    tap: Option<Arc<Tap>>,
    partitions: usize,
}

impl Stream for TappedStream {
    type Item = Result<RecordBatch>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let next = ready!(self.input.poll_next_unpin(context));
        if let Some(tap) = self.tap.take() {
            match &next {
                Some(Ok(batch)) => {
                    tap.see(batch);
                    self.tap = Some(tap);
                }
                Some(Err(_)) => tap.give_up(&mut tap.seen.lock()),
                None => tap.end_partition(self.partitions),
            }
        }
        Poll::Ready(next)
    }
}

impl RecordBatchStream for TappedStream {
    fn schema(&self) -> SchemaRef {
        self.input.schema()
    }
}

impl Drop for TappedStream {
    fn drop(&mut self) {
        if let Some(tap) = &self.tap {
            tap.give_up(&mut tap.seen.lock());
        }
    }
}

impl fmt::Debug for KeyTapExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DisplayAs for KeyTapExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let keys: Vec<_> = self
            .tap
            .keys
            .iter()
            .map(|(key, _)| key.to_string())
            .collect();
        if format != DisplayFormatType::TreeRender {
            write!(f, "{}: ", self.name())?;
        }
        write!(f, "keys=[{}]", keys.join(", "))
    }
}

impl ExecutionPlan for KeyTapExec {
    fn name(&self) -> &str {
        "KeyTapExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let input = children
            .pop()
            .ok_or_else(|| internal_datafusion_err!("a key tap needs an input"))?;
        Ok(Arc::new(Self {
            input,
            tap: Arc::clone(&self.tap),
        }))
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        vec![true]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn cardinality_effect(&self) -> CardinalityEffect {
        CardinalityEffect::Equal
    }

    fn child_stats_requests(&self, partition: Option<usize>) -> Vec<ChildStats> {
        vec![ChildStats::At(partition)]
    }

    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        _args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        Ok(inputs
            .first()
            .cloned()
            .unwrap_or_else(|| Arc::new(Statistics::new_unknown(&self.schema()))))
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&PhysicalExprRef) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        apply_expression_roots(self.tap.keys.iter().map(|(key, _)| key), visit)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let input = self
            .input
            .execute(partition, context)
            .inspect_err(|_| self.tap.give_up(&mut self.tap.seen.lock()))?;
        Ok(Box::pin(TappedStream {
            input,
            tap: (!self.tap.is_published()).then(|| Arc::clone(&self.tap)),
            partitions: self.input.output_partitioning().partition_count(),
        }))
    }
}
