//! The plan node that runs an [`Algorithm`].

use std::any::Any;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, OnceLock};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::runtime::JoinSet;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DataFusionError, Result, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{Distribution, OrderingRequirements, PhysicalExprRef};
use datafusion::physical_plan::coop::cooperative;
use datafusion::physical_plan::metrics::{
    BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet, RecordOutput, SpillMetrics, Time,
};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, InputDistributionRequirements, Partitioning,
    PlanProperties, SpillManager,
};
use futures::future::{BoxFuture, Shared};
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt, TryFutureExt, TryStreamExt};

use crate::base::Plan;

pub(crate) type Batches = BoxStream<'static, Result<RecordBatch>>;

/// The results of `work`, done on all cores. It ends when this is dropped, or when a part fails.
pub(super) async fn in_parallel<T: Send + 'static>(
    work: Vec<impl Future<Output = Result<T>> + Send + 'static>,
) -> Result<Vec<T>> {
    let mut tasks = JoinSet::new();
    for (position, part) in work.into_iter().enumerate() {
        tasks.spawn(part.map_ok(move |result| (position, result)));
    }
    let mut results = BTreeMap::new();
    while let Some(ended) = tasks.join_next().await {
        results.extend([ended.map_err(|error| DataFusionError::ExecutionJoin(error.into()))??]);
    }
    Ok(results.into_values().collect())
}

/// A way to compute the rows of a plan node. It holds nothing that changes while it runs.
pub(crate) trait Algorithm: Send + Sync {
    fn name(&self) -> &'static str;

    /// The rows of one partition.
    fn execute(self: Arc<Self>, run: Run<'_>) -> Result<Batches>;

    /// What `EXPLAIN` shows after the name, where that is not what the replaced node showed.
    fn details(&self) -> Option<String> {
        None
    }
}

/// One call of `execute`.
pub(crate) struct Run<'a> {
    pub(super) inputs: &'a [Plan],
    pub(super) partition: usize,
    pub(super) partitions: usize,
    pub(super) task: Task,
    common: &'a OnceLock<Box<dyn Any + Send + Sync>>,
}

/// What a running operator needs.
#[derive(Clone)]
pub(super) struct Task {
    pub(super) context: Arc<TaskContext>,
    pub(super) schema: SchemaRef,
    pub(super) time: Time,
    metrics: ExecutionPlanMetricsSet,
}

impl Task {
    pub(super) fn batch_rows(&self) -> usize {
        self.context.session_config().batch_size().max(1)
    }

    pub(super) fn spills(&self, schema: SchemaRef) -> SpillManager {
        let metrics = SpillMetrics::new(&self.metrics, 0);
        SpillManager::new(self.context.runtime_env(), metrics, schema)
            .with_compression_type(self.context.session_config().spill_compression())
    }
}

impl Run<'_> {
    /// Starts a partition of an input.
    pub(super) fn input(&self, input: usize, partition: usize) -> Result<Batches> {
        let context = Arc::clone(&self.task.context);
        Ok(self.inputs[input].execute(partition, context)?.boxed())
    }

    /// What all partitions of the node have in common. The first to ask makes it.
    pub(super) fn common<T: Any + Send + Sync + Clone>(
        &self,
        make: impl FnOnce() -> T,
    ) -> Result<T> {
        let common = self.common.get_or_init(|| Box::new(make())).downcast_ref();
        (common.cloned()).ok_or_else(|| internal_datafusion_err!("a node has two kinds of state"))
    }
}

/// Work that is done once, for all who wait for it.
pub(super) struct Once<T>(Shared<BoxFuture<'static, Result<Arc<T>, Arc<DataFusionError>>>>);

impl<T: Send + Sync + 'static> Once<T> {
    pub(super) fn new(work: impl Future<Output = Result<T>> + Send + 'static) -> Self {
        Self(work.map_ok(Arc::new).map_err(Arc::new).boxed().shared())
    }

    pub(super) async fn get(self) -> Result<Arc<T>> {
        self.0.await.map_err(DataFusionError::Shared)
    }
}

impl<T> Clone for Once<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

/// Returns the rows that the node it replaces would, and is displayed like it.
pub(crate) struct AcceleratedExec {
    algorithm: Arc<dyn Algorithm>,
    replaced: Plan,
    inputs: Vec<Plan>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
    common: OnceLock<Box<dyn Any + Send + Sync>>,
}

impl AcceleratedExec {
    /// In place of `replaced`, with its inputs.
    pub(crate) fn new(algorithm: impl Algorithm + 'static, replaced: &Plan) -> Self {
        Self {
            algorithm: Arc::new(algorithm),
            inputs: replaced.children().into_iter().cloned().collect(),
            properties: Arc::clone(replaced.properties()),
            replaced: Arc::clone(replaced),
            metrics: ExecutionPlanMetricsSet::new(),
            common: OnceLock::new(),
        }
    }

    pub(crate) fn with_inputs(self, inputs: Vec<Plan>) -> Self {
        Self { inputs, ..self }
    }

    /// In place of `top` too, with as many partitions, and no promise of which has a row.
    pub(crate) fn reaching_up_to(self, top: &Plan) -> Self {
        let known = top.properties();
        let partitioning = Partitioning::UnknownPartitioning(known.partitioning.partition_count());
        let properties = Arc::new(PlanProperties::clone(known).with_partitioning(partitioning));
        Self { properties, ..self }
    }

    fn has_own_inputs(&self) -> bool {
        self.algorithm.details().is_some()
    }
}

impl fmt::Debug for AcceleratedExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DisplayAs for AcceleratedExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let details = self.algorithm.details();
        if format == DisplayFormatType::TreeRender {
            return match details {
                Some(details) => f.write_str(&details),
                None => self.replaced.fmt_as(format, f),
            };
        }
        let details = details.unwrap_or_else(|| {
            let line = fmt::from_fn(|f| self.replaced.fmt_as(format, f)).to_string();
            line.split_once(": ").unwrap_or_default().1.to_owned()
        });
        write!(f, "{}: {details}", self.name())
    }
}

impl ExecutionPlan for AcceleratedExec {
    fn name(&self) -> &str {
        self.algorithm.name()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        self.inputs.iter().collect()
    }

    fn with_new_children(self: Arc<Self>, inputs: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Self {
            algorithm: Arc::clone(&self.algorithm),
            replaced: Arc::clone(&self.replaced),
            inputs,
            properties: Arc::clone(&self.properties),
            metrics: ExecutionPlanMetricsSet::new(),
            common: OnceLock::new(),
        }))
    }

    // These three keep the nodes below as they are, should a program optimize the plan again.
    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        match self.has_own_inputs() {
            true => {
                let any = vec![Distribution::UnspecifiedDistribution; self.inputs.len()];
                InputDistributionRequirements::new(any)
            }
            false => self.replaced.input_distribution_requirements(),
        }
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false; self.inputs.len()]
    }

    fn required_input_ordering(&self) -> Vec<Option<OrderingRequirements>> {
        let mut orders = self.replaced.required_input_ordering();
        orders.resize(self.inputs.len(), None);
        orders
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
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let run = Run {
            inputs: &self.inputs,
            partition,
            partitions: self.properties.partitioning.partition_count(),
            task: Task {
                context,
                schema: self.schema(),
                time: baseline.elapsed_compute().clone(),
                metrics: self.metrics.clone(),
            },
            common: &self.common,
        };
        let batches = Arc::clone(&self.algorithm).execute(run)?;
        let batches = batches.map_ok(move |batch| batch.record_output(&baseline));
        let batches = RecordBatchStreamAdapter::new(self.schema(), batches);
        Ok(Box::pin(cooperative(batches)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}
