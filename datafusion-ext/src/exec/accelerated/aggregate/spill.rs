//! Partial results that did not fit in query memory.

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode, PhysicalGroupBy};
use datafusion::physical_plan::spill::spill_pool::{SpillPoolSink, spsc_channel};
use datafusion::physical_plan::stream::EmptyRecordBatchStream;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::StreamExt;
use parking_lot::Mutex;

use super::{Aggregation, columns};
use crate::base::batch::{slices, with_schema};
use crate::exec::accelerated::node::{Batches, Task};

pub(super) struct Spill {
    writer: SpillPoolSink,
    reader: SendableRecordBatchStream,
}

impl Spill {
    pub(super) fn new(aggregation: &Aggregation, task: &Task) -> Self {
        let files = Arc::new(task.spills(Arc::clone(&aggregation.states)));
        let (writer, reader) = spsc_channel(usize::MAX, files);
        Self { writer, reader }
    }

    pub(super) fn write(&mut self, states: &RecordBatch, task: &Task) -> Result<()> {
        slices(states.clone(), task.batch_rows()).try_for_each(|it| self.writer.push_batch(&it))
    }

    /// The output for the groups that were written.
    pub(super) fn merge(self, aggregation: &Aggregation, task: &Task) -> Result<Batches> {
        let (Self { writer, mut reader }, states) = (self, &aggregation.states);
        drop(writer);
        if !aggregation.writes_states {
            let written = Arc::new(Written(Arc::clone(states), Mutex::new(Some(reader))));
            let input = StreamingTableExec::try_new(
                Arc::clone(states),
                vec![written],
                None,
                [],
                false,
                None,
            )?;
            let keys = columns(states).take(aggregation.stock.group_expr().num_group_exprs());
            let merge = AggregateExec::try_new(
                AggregateMode::Final,
                PhysicalGroupBy::new_single(keys.collect()),
                aggregation.calls().to_vec(),
                vec![None; aggregation.calls().len()],
                Arc::new(input),
                aggregation.stock.input_schema(),
            )?;
            reader = merge.execute(0, Arc::clone(&task.context))?;
        }
        let schema = Arc::clone(&task.schema);
        Ok(reader
            .map(move |batch| with_schema(batch?, &schema))
            .boxed())
    }
}

/// The batches of a spill file, as a source that is read once.
struct Written(SchemaRef, Mutex<Option<SendableRecordBatchStream>>);

impl fmt::Debug for Written {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("spilled groups")
    }
}

impl PartitionStream for Written {
    fn schema(&self) -> &SchemaRef {
        &self.0
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let batches = self.1.lock().take();
        batches.unwrap_or_else(|| Box::pin(EmptyRecordBatchStream::new(Arc::clone(&self.0))))
    }
}
