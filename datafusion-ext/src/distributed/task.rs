//! One task on its worker.
//!
//! The library sends only the text of an error, and an idle worker never lets go of its last plans.
//! So it is given a [`TaskExec`] to run, which turns every failure into a [`Fault`], and whose plan
//! and streams end with the [`Lease`].

use std::fmt;
use std::future::poll_fn;
use std::sync::{Arc, Weak};
use std::task::Poll;

use arrow::array::RecordBatch;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, replace_children_if_necessary,
};
use datafusion_distributed::{BroadcastExec, NetworkBoundaryExt};
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use hangar_planner::NodeId;
use parking_lot::Mutex;
use tokio::sync::OwnedSemaphorePermit;
use tokio_util::sync::CancellationToken;

use super::fault::{Cause, Fault};
use super::metrics;
use super::unwind::CatchPanicExec;
use crate::base::Plan;
use crate::exec::operators::{Operator, Travel};
use crate::optimizer::task_ready_to_run;

/// A partition's stream, until the task ends.
type Partition = Mutex<Option<BoxStream<'static, Result<RecordBatch>>>>;

pub(super) struct Task {
    node: NodeId,
    ended: CancellationToken,
    running: Mutex<Option<Running>>,
}

struct Running {
    plan: Plan,
    partitions: Vec<Weak<Partition>>,
}

/// Held for as long as the query's sender keeps its call open.
pub(super) struct Lease {
    pub(super) task: Arc<Task>,
    _place: OwnedSemaphorePermit,
}

impl Lease {
    pub(super) fn new(node: NodeId, place: OwnedSemaphorePermit) -> Self {
        let task = Task {
            node,
            ended: CancellationToken::new(),
            running: Mutex::default(),
        };
        Self {
            task: Arc::new(task),
            _place: place,
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.task.ended.cancel();
        let running = self.task.running.lock().take();
        for partition in running
            .iter()
            .flat_map(|running| &running.partitions)
            .filter_map(Weak::upgrade)
        {
            partition.lock().take();
        }
    }
}

impl Task {
    /// Takes charge of a stage's plan, and returns what the library is to run in its place.
    pub(super) fn adopt(self: &Arc<Self>, stage: Plan, options: &ConfigOptions) -> Result<Plan> {
        stage.apply(|node| {
            let is_sent = !matches!(Operator::of(&**node).travel, Travel::Never | Travel::Added);
            if !is_sent && !node.is_network_boundary() {
                return plan_err!("a worker does not run {}", node.name());
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        // A filter never crosses a network boundary, so its keys come from this same task.
        let mut plan = task_ready_to_run(stage, options)?;
        if plan.is::<BroadcastExec>() {
            let inputs = plan
                .children()
                .into_iter()
                .map(CatchPanicExec::over)
                .collect();
            plan = replace_children_if_necessary(plan, inputs)?;
        }
        let properties = Arc::clone(plan.properties());
        *self.running.lock() = Some(Running {
            plan: CatchPanicExec::over(&plan),
            partitions: Vec::new(),
        });
        Ok(Arc::new(TaskExec {
            task: Arc::clone(self),
            properties,
        }))
    }

    fn start(&self, partition: usize, context: Arc<TaskContext>) -> Result<Arc<Partition>> {
        let mut running = self.running.lock();
        let running = running.as_mut().ok_or_else(|| self.cut_off())?;
        let batches = running.plan.execute(partition, context)?;
        let partition = Arc::new(Mutex::new(Some(batches.boxed())));
        running.partitions.push(Arc::downgrade(&partition));
        Ok(partition)
    }

    async fn next(&self, partition: &Partition) -> Result<Option<RecordBatch>> {
        let next = poll_fn(|context| match &mut *partition.lock() {
            Some(batches) => batches.poll_next_unpin(context),
            None => Poll::Ready(Some(Err(self.cut_off()))),
        });
        let next = self
            .ended
            .run_until_cancelled(next)
            .await
            .ok_or_else(|| self.cut_off())?;
        next.transpose()
            .map_err(|error| Fault::of_task(&self.node, error).into())
    }

    fn cut_off(&self) -> DataFusionError {
        Fault::new(
            &self.node,
            Cause::Lost,
            "it lost touch with the node that sent the query",
        )
        .into()
    }
}

struct TaskExec {
    task: Arc<Task>,
    properties: Arc<PlanProperties>,
}

impl fmt::Debug for TaskExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl DisplayAs for TaskExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for TaskExec {
    fn name(&self) -> &str {
        "TaskExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        Vec::new()
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Plan>) -> Result<Plan> {
        Ok(self)
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&PhysicalExprRef) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let state = (Arc::clone(&self.task), self.task.start(partition, context)?);
        let batches = stream::try_unfold(state, |(task, partition)| async move {
            let batch = task.next(&partition).await?;
            Ok(batch.map(|batch| (batch, (task, partition))))
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        self.task
            .running
            .lock()
            .as_ref()
            .map(|running| metrics::flatten(&running.plan))
    }
}
