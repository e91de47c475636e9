//! The scan as a node of DataFusion's physical plan.

mod display;
mod statistics;
mod wire;

use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExprRef, PhysicalSortExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType, SchedulingType};
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    ExecutionPlan, Partitioning, PlanProperties, StatisticsArgs, apply_expression_roots,
};

use super::ScanSpec;
use super::load::{Loader, at_hand};
use super::metrics::ScanMetrics;
use super::pieces::{self, Piece};
use super::stream::PartitionScan;
use crate::chunks::{ChunkSource, Split, total_rows};
use crate::exec::filter::{Condition, RuntimeFilter, RuntimeSource};
use crate::listing::TableVersion;

/// Reads the splits of a [`ScanSpec`], and returns exactly the rows that pass its filters.
#[derive(Clone)]
pub(crate) struct HangarScanExec {
    chunks: ChunkSource,
    spec: Arc<ScanSpec>,
    /// The table that the splits were taken from in order, if its statistics are at hand.
    version: Option<Arc<TableVersion>>,
    /// The output column in which the rows are declared to ascend.
    ascending: Option<usize>,
    /// Whether DataFusion may answer from the bounds of columns.
    exact_bounds: bool,
    /// The output columns that it may return as dictionary codes, though its schema has them as strings.
    codes: Vec<usize>,
    conditions: Arc<[Arc<Condition>]>,
    runtime_filters: Vec<RuntimeFilter>,
    pieces: Arc<[Vec<Piece>]>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl HangarScanExec {
    /// A scan with as many of the spec's partitions as its size makes worthwhile.
    pub(crate) fn new(
        chunks: ChunkSource,
        mut spec: ScanSpec,
        version: Option<Arc<TableVersion>>,
    ) -> Result<Self> {
        let mut rows = total_rows(&spec.splits);
        if let Some(limit) = spec.limit.filter(|_| spec.filters.is_empty()) {
            rows = rows.min(limit);
        }
        spec.partitions = pieces::worthwhile(rows, spec.partitions);
        Self::as_planned(chunks, spec, version, None)
    }

    /// A scan with all of the spec's partitions, even if some get no rows.
    fn as_planned(
        chunks: ChunkSource,
        spec: ScanSpec,
        version: Option<Arc<TableVersion>>,
        ascending: Option<usize>,
    ) -> Result<Self> {
        let partitions = spec.partitions.max(1);
        let schema = Arc::new(spec.schema.project(&spec.output)?);
        let ordering = ascending.and_then(|position| {
            let column = Column::new(schema.fields().get(position)?.name(), position);
            Some([PhysicalSortExpr::new_default(Arc::new(column)).nulls_last()])
        });
        let properties = PlanProperties::new(
            EquivalenceProperties::new_with_orderings(Arc::clone(&schema), ordering),
            Partitioning::UnknownPartitioning(partitions),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Ok(Self {
            conditions: Condition::all(&spec.filters, &spec.schema)?
                .into_iter()
                .map(Arc::new)
                .collect(),
            runtime_filters: Vec::new(),
            pieces: pieces::deal(spec.splits.iter().map(Split::rows), partitions).into(),
            properties: Arc::new(properties.with_scheduling_type(SchedulingType::Cooperative)),
            metrics: ExecutionPlanMetricsSet::new(),
            spec: Arc::new(spec),
            chunks,
            version,
            ascending,
            exact_bounds: false,
            codes: Vec::new(),
        })
    }

    pub(crate) fn spec(&self) -> &ScanSpec {
        &self.spec
    }

    pub(crate) fn chunks(&self) -> &ChunkSource {
        &self.chunks
    }

    /// This scan, declaring that it ascends in an output column, if cached chunks show that it does.
    pub(crate) fn ascending_in(&self, output: usize) -> Result<Option<Self>> {
        let ordered = || {
            let (chunks, spec) = (self.chunks.clone(), ScanSpec::clone(&self.spec));
            Self::as_planned(chunks, spec, self.version.clone(), Some(output))
        };
        self.ascends(self.spec.output[output])
            .then(ordered)
            .transpose()
    }

    /// This scan, marking as exact the bounds that are.
    pub(crate) fn with_exact_bounds(&self) -> Self {
        Self {
            exact_bounds: true,
            ..self.clone()
        }
    }

    /// This scan, for a parent that takes these output columns as dictionary codes too.
    pub(crate) fn with_codes(&self, codes: Vec<usize>) -> Self {
        Self {
            codes,
            ..self.clone()
        }
    }

    /// This scan, with all rows that have one value of an output column in one partition. That takes
    /// a column in which it ascends, and enough blocks that start with a new value.
    pub(crate) fn keeping_together(&self, output: usize) -> Option<Self> {
        let (spec, store) = (&self.spec, self.chunks.store()?);
        let column = spec.output[self.ascending.filter(|it| *it == output)?];
        let chunk = |split: &Split| {
            at_hand(spec, split, column, |key| store.peek(key))?
                .chunk()
                .cloned()
        };
        let chunks = spec.splits.iter().map(chunk).collect::<Option<Vec<_>>>()?;
        Some(Self {
            pieces: pieces::deal_whole_values(&chunks, self.pieces.len())?.into(),
            ..self.clone()
        })
    }

    /// Whether this node has every chunk that it reads.
    pub(crate) fn is_held_here(&self) -> bool {
        let (spec, store) = (&self.spec, self.chunks.store());
        let columns = spec.keyed.iter().zip(&spec.partition_positions);
        columns
            .filter(|(_, partition)| partition.is_none())
            .all(|(field, _)| {
                let is_held =
                    |split: &Split| store.is_some_and(|it| it.contains(&split.chunk_key(field)));
                spec.splits.iter().all(is_held)
            })
    }

    /// The identity of each runtime filter that it has.
    pub(crate) fn runtime_sources(&self) -> impl Iterator<Item = usize> {
        self.runtime_filters.iter().map(|it| it.source.identity())
    }

    /// One task's share of this scan: some of its splits, in their order, in as many partitions.
    pub(crate) fn with_splits(&self, splits: Arc<[Split]>) -> Self {
        Self {
            pieces: pieces::deal(splits.iter().map(Split::rows), self.pieces.len()).into(),
            spec: Arc::new(ScanSpec {
                splits,
                ..ScanSpec::clone(&self.spec)
            }),
            metrics: ExecutionPlanMetricsSet::new(),
            ..self.clone()
        }
    }

    /// This scan, also dropping rows by what `source` comes to say about an output column.
    pub(crate) fn with_runtime_filter(&self, output: usize, source: RuntimeSource) -> Self {
        let mut scan = self.clone();
        scan.runtime_filters.push(RuntimeFilter {
            column: self.spec.output[output],
            source,
        });
        scan
    }
}

impl ExecutionPlan for HangarScanExec {
    fn name(&self) -> &str {
        "HangarScanExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn with_new_children(
        self: Arc<Self>,
        _children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&PhysicalExprRef) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        apply_expression_roots(&self.spec.filters, visit)
    }

    /// A runtime filter speaks of one run of the plan, so the next run does without.
    fn reset_state(self: Arc<Self>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self {
            runtime_filters: Vec::new(),
            metrics: ExecutionPlanMetricsSet::new(),
            ..Arc::unwrap_or_clone(self)
        }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let pieces = self
            .pieces
            .get(partition)
            .ok_or_else(|| internal_datafusion_err!("the scan has no partition {partition}"))?;
        if partition == 0 && self.spec.limit.is_none() {
            self.chunks
                .heat()
                .note(&self.spec.table, &self.spec.schema, &self.spec.splits);
        }
        let (baseline, metrics) = ScanMetrics::new(&self.metrics, partition);
        let tested = self
            .conditions
            .iter()
            .flat_map(|condition| condition.columns().iter().copied());
        let loader = Loader {
            tested: tested
                .chain(self.runtime_filters.iter().map(|filter| filter.column))
                .collect(),
            chunks: self.chunks.clone(),
            spec: Arc::clone(&self.spec),
            metrics,
        };
        let filters = (&*self.conditions, &*self.runtime_filters);
        let batch_rows = context.session_config().batch_size();
        let scan = Box::new(PartitionScan::new(
            loader,
            pieces.clone(),
            filters,
            (self.schema(), self.codes.clone()),
            baseline,
            batch_rows,
        ));
        let batches = futures::stream::try_unfold(scan, |mut scan| async move {
            Ok(scan.next_batch().await?.map(|batch| (batch, scan)))
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn statistics_from_inputs(
        &self,
        _inputs: &[Arc<Statistics>],
        args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        Ok(Arc::new(self.statistics_of(args.partition())))
    }

    fn with_fetch(&self, limit: Option<usize>) -> Option<Arc<dyn ExecutionPlan>> {
        let limit = limit.into_iter().chain(self.spec.limit).min();
        let spec = Arc::new(ScanSpec {
            limit,
            ..ScanSpec::clone(&self.spec)
        });
        Some(Arc::new(Self {
            spec,
            ..self.clone()
        }))
    }

    fn fetch(&self) -> Option<usize> {
        self.spec.limit
    }
}
