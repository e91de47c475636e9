//! The plan node that runs its part on the cluster, and starts again when a node fails.

use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use arrow::array::RecordBatch;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, internal_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::analyze::AnalyzeExec;
use datafusion::physical_plan::execution_plan::reset_plan_states;
use datafusion::physical_plan::metrics::{
    ExecutionPlanMetricsSet, MetricBuilder, MetricType, MetricsSet,
};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use datafusion_distributed::{
    DistributedExt, DistributedMetricsFormat, RouteTasksEvent, RouteTasksEventResponse,
    rewrite_distributed_plan_with_metrics,
};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt, future};
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout_at};

use super::channel::{Channels, Sender};
use super::fault::{Cause, Fault};
use super::stages::Stages;
use super::{Distributor, settings};
use crate::base::Plan;
use crate::base::batch::with_schema;
use crate::optimizer::ready_to_run;

/// After this many, the query runs in this process, where a lost node only costs origin reads.
const MAX_ATTEMPTS: usize = 3;
/// A result can be retried until its first rows have left. So they wait until they are this many,
const HELD_ROWS: usize = 8192;
/// or for this long.
const HELD_FOR: Duration = Duration::from_millis(100);

type Batches = BoxStream<'static, Result<RecordBatch>>;

/// Returns the rows of a plan with one partition. Its child is only for `EXPLAIN` to show.
#[derive(Debug)]
pub(super) struct ClusterExec(Arc<Part>);

#[derive(Debug)]
struct Part {
    distributor: Distributor,
    /// The plan as one process would run it. Each attempt starts from a copy.
    local: Plan,
    planned: Stages,
    planned_is_spent: AtomicBool,
    shows_stages: AtomicBool,
    measures: AtomicBool,
    /// The plan that ran, with the metrics of all its tasks.
    measured: OnceLock<Plan>,
    metrics: ExecutionPlanMetricsSet,
}

/// Makes the workers of an `EXPLAIN ANALYZE` send their metrics, which other queries do without.
pub(crate) fn measure_if_analyzed(plan: &Plan) -> Result<()> {
    if plan.is::<AnalyzeExec>() {
        plan.apply(|node| {
            if let Some(ClusterExec(part)) = node.downcast_ref() {
                part.measures.store(true, Ordering::Relaxed);
                part.planned_is_spent.store(true, Ordering::Relaxed);
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
    }
    Ok(())
}

impl ClusterExec {
    /// `None` if no other node would take part.
    pub(super) fn new(
        distributor: Distributor,
        local: Plan,
        options: &ConfigOptions,
    ) -> Option<Self> {
        Some(Self(Arc::new(Part {
            planned: Stages::plan(&distributor, &local, options, &[], false)?,
            planned_is_spent: AtomicBool::new(false),
            shows_stages: AtomicBool::new(false),
            measures: AtomicBool::new(false),
            measured: OnceLock::new(),
            metrics: ExecutionPlanMetricsSet::new(),
            distributor,
            local,
        })))
    }

    /// Until this is called it is a leaf, so that no rule rewrites the stages.
    pub(super) fn show_stages(&self) {
        self.0.shows_stages.store(true, Ordering::Relaxed);
    }
}

impl Part {
    async fn start(self: Arc<Self>, context: Arc<TaskContext>) -> Result<Batches> {
        let options = context.session_config().options();
        let retries = MetricBuilder::new(&self.metrics)
            .with_type(MetricType::Summary)
            .counter("retries", 0);
        let mut failed = Vec::new();
        for _ in 0..MAX_ATTEMPTS {
            let stages = match self.planned_is_spent.swap(true, Ordering::Relaxed) {
                false => Some(self.planned.clone()),
                true => Stages::plan(
                    &self.distributor,
                    &self.local,
                    options,
                    &failed,
                    self.measures.load(Ordering::Relaxed),
                ),
            };
            let Some(stages) = stages else {
                break;
            };
            let error = match self.attempt(&stages, &context).await {
                Ok(batches) => return Ok(self.measuring(stages, batches)),
                Err(error) => error,
            };
            let Some(Fault {
                node,
                cause,
                message,
            }) = Fault::find(&error)
            else {
                return Err(error);
            };
            if matches!(cause, Cause::Changed(_) | Cause::Failed(_)) {
                return Err(error);
            }
            tracing::warn!(%node, cause = message, "a node did not do its part of a query; starting again");
            retries.add(1);
            if cause == Cause::Denied {
                self.distributor.note_denied();
            }
            if cause != Cause::Lost {
                break;
            }
            failed.push(node);
        }
        let plan = ready_to_run(reset_plan_states(Arc::clone(&self.local))?, options)?;
        self.measured.get_or_init(|| Arc::clone(&plan));
        Ok(plan.execute(0, context)?.boxed())
    }

    /// Runs until every worker has taken its tasks, and the first rows can wait no longer.
    async fn attempt(&self, stages: &Stages, context: &TaskContext) -> Result<Batches> {
        let (taken, mut answers) = mpsc::unbounded_channel();
        let mut batches = stages
            .plan
            .execute(0, self.context_for(stages, context, taken)?)?;
        let tasks = stages.tasks()?;
        let all_taken = async {
            for _ in 0..tasks {
                answers.recv().await.transpose()?;
            }
            Ok(())
        };
        let ((), (held, ended)) =
            future::try_join(all_taken, hold_first_rows(&mut batches)).await?;
        let held = stream::iter(held).map(Ok);
        Ok(if ended {
            held.boxed()
        } else {
            held.chain(batches).boxed()
        })
    }

    fn context_for(
        &self,
        stages: &Stages,
        context: &TaskContext,
        taken: mpsc::UnboundedSender<Result<(), Fault>>,
    ) -> Result<Arc<TaskContext>> {
        let placement = Arc::clone(&stages.placement);
        let mut config = context.session_config().clone();
        let headers = settings::to_headers(config.options(), &placement.down)?;
        let sender = Sender {
            headers,
            measures: stages.config.collect_metrics,
            taken,
        };
        config.set_distributed_option_extension(stages.config.clone());
        config.set_distributed_channel_resolver(Channels::of_query(
            &self.distributor,
            &placement,
            sender,
        ));
        config.set_distributed_route_tasks_handler(move |event: RouteTasksEvent<'_>| {
            let urls = placement
                .nodes(event.task_count)
                .iter()
                .map(|node| node.url.clone());
            Some(Ok(RouteTasksEventResponse::new(urls.collect())))
        });
        // A plan holds its functions itself, so their registries need no copying.
        let (scalar, lambda, aggregate, window) = (
            HashMap::new(),
            HashMap::new(),
            HashMap::new(),
            HashMap::new(),
        );
        let (task, session, runtime) = (
            context.task_id(),
            context.session_id(),
            context.runtime_env(),
        );
        Ok(Arc::new(TaskContext::new(
            task, session, config, scalar, lambda, aggregate, window, runtime,
        )))
    }

    fn measuring(self: Arc<Self>, stages: Stages, batches: Batches) -> Batches {
        if !stages.config.collect_metrics {
            return batches;
        }
        let measure = async move {
            let measured = rewrite_distributed_plan_with_metrics(
                stages.plan,
                DistributedMetricsFormat::Aggregated,
            )
            .await?;
            self.measured.get_or_init(|| measured);
            Ok(stream::empty::<Result<RecordBatch>>()) as Result<_>
        };
        batches.chain(stream::once(measure).try_flatten()).boxed()
    }
}

/// The first batches, and whether they are all.
async fn hold_first_rows(
    batches: &mut SendableRecordBatchStream,
) -> Result<(Vec<RecordBatch>, bool)> {
    let (mut held, mut rows, mut deadline) = (Vec::new(), 0, None);
    while rows < HELD_ROWS {
        let next = match deadline {
            None => batches.try_next().await,
            Some(deadline) => match timeout_at(deadline, batches.try_next()).await {
                Ok(next) => next,
                Err(_) => break,
            },
        };
        let Some(batch) = next? else {
            return Ok((held, true));
        };
        if batch.num_rows() > 0 {
            rows += batch.num_rows();
            held.push(batch);
            deadline.get_or_insert_with(|| Instant::now() + HELD_FOR);
        }
    }
    Ok((held, false))
}

impl DisplayAs for ClusterExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let nodes: BTreeSet<_> = self
            .0
            .planned
            .placement
            .members
            .iter()
            .map(|node| node.id().as_str())
            .collect();
        if format != DisplayFormatType::TreeRender {
            write!(f, "{}: ", self.name())?;
        }
        write!(f, "nodes=[{}]", Vec::from_iter(nodes).join(", "))
    }
}

impl ExecutionPlan for ClusterExec {
    fn name(&self) -> &str {
        "ClusterExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.0.local.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        let shown = self.0.measured.get().unwrap_or(&self.0.planned.plan);
        Vec::from_iter(self.0.shows_stages.load(Ordering::Relaxed).then_some(shown))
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
        if partition != 0 {
            return internal_err!("{} has no partition {partition}", self.name());
        }
        let schema = self.schema();
        let batches = stream::once(Arc::clone(&self.0).start(context)).try_flatten();
        // A worker derives its schema anew, and may find a column not nullable that was planned so.
        let batches =
            batches.map(move |batch| with_schema(batch.map_err(Fault::for_caller)?, &schema));
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.0.metrics.clone_inner())
    }
}
