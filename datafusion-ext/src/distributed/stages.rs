//! Cuts a plan into stages: the library's planner, with our handlers for task counts and leaves.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::execution_plan::reset_plan_states;
use datafusion::physical_plan::joins::{
    CrossJoinExec, HashJoinExec, NestedLoopJoinExec, PartitionMode,
};
use datafusion::prelude::SessionConfig;
use datafusion_distributed::{
    BroadcastExec, DesiredTaskCountEvent, DesiredTaskCountEventResponse as TaskCount,
    DistributedConfig, DistributedExec, DistributedExt, DistributedLeafExec, NetworkBoundaryExt,
    ScaleUpLeafNodeEvent, ScaleUpLeafNodeEventResponse, SessionStateBuilderExt,
};
use futures::FutureExt;
use futures::future::{self, BoxFuture};
use hangar_planner::NodeId;

use super::Distributor;
use super::placement::{Placement, is_large};
use crate::base::Plan;
use crate::exec::HangarScanExec;
use crate::exec::operators::Operator;
use crate::optimizer::estimate_rows;

/// Fewer groups than this are merged on one node, which saves a round of calls among all.
const GATHERED_GROUPS: f64 = 4096.0;

/// A distributed plan, good for one run.
#[derive(Debug, Clone)]
pub(super) struct Stages {
    pub(super) plan: Plan,
    pub(super) placement: Arc<Placement>,
    pub(super) config: DistributedConfig,
}

impl Stages {
    /// `None` if `local` is best run in this process.
    pub(super) fn plan(
        distributor: &Distributor,
        local: &Plan,
        options: &ConfigOptions,
        failed: &[NodeId],
        measure: bool,
    ) -> Option<Self> {
        if distributor.is_denied() {
            return None;
        }
        let placement = Arc::new(Placement::choose(distributor.chunks(), local, failed)?);
        let mut config = DistributedConfig::default();
        config.collect_metrics = measure;
        config.max_tasks_per_stage = placement.members.len();
        config.cardinality_task_count_factor = 1.0;
        // An isolated input of a union would run on some of the nodes, whatever holds its splits.
        config.children_isolator_unions = false;
        let plan = cut(local, options, &config, &placement)
            .inspect_err(
                |error| tracing::warn!(%error, "cannot distribute a plan; running it here"),
            )
            .ok()?;
        plan.is::<DistributedExec>().then_some(Self {
            plan,
            placement,
            config,
        })
    }

    /// The number of tasks in all stages but the one that runs in place.
    pub(super) fn tasks(&self) -> Result<usize> {
        let mut tasks = 0;
        self.plan.apply(|node| {
            tasks += node
                .as_network_boundary()
                .map_or(0, |boundary| boundary.input_stage().task_count());
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(tasks)
    }
}

fn cut(
    local: &Plan,
    options: &ConfigOptions,
    config: &DistributedConfig,
    placement: &Arc<Placement>,
) -> Result<Plan> {
    let mut session =
        SessionConfig::from(options.clone()).with_create_default_catalog_and_schema(false);
    session.set_distributed_option_extension(config.clone());
    let (nodes, placement) = (placement.members.len(), Arc::clone(placement));
    session.set_distributed_desired_task_count_handler(move |event: DesiredTaskCountEvent<'_>| {
        task_count(event.plan, nodes).map(Ok)
    });
    session.set_distributed_scale_up_leaf_node_handler(move |event: ScaleUpLeafNodeEvent<'_>| {
        let scan = event
            .plan
            .downcast_ref::<HangarScanExec>()
            .filter(|_| event.task_count > 1)?;
        let dealt = placement.deal(scan.spec(), event.task_count).into_iter();
        let variants = dealt.map(|splits| Arc::new(scan.with_splits(splits.into())) as Plan);
        let leaf = DistributedLeafExec::try_new(Arc::clone(event.plan), variants);
        Some(leaf.map(|leaf| ScaleUpLeafNodeEventResponse::new(Arc::new(leaf))))
    });
    // An earlier attempt may have left a hash table or a top-k threshold in the plan.
    let fresh = Planned(reset_plan_states(Arc::clone(local))?);
    let builder = SessionStateBuilder::new()
        .with_config(session)
        .with_query_planner(Arc::new(fresh));
    let state = builder.with_distributed_planner().build();
    let planned = state
        .query_planner()
        .create_physical_plan(&LogicalPlan::default(), &state)
        .now_or_never();
    let plan = planned.ok_or_else(|| {
        internal_datafusion_err!("the distributed planner waited for something")
    })??;
    // A broadcast to one task would only keep a second copy of its rows.
    let direct = plan.transform_up(|node| match node.downcast_ref::<BroadcastExec>() {
        Some(broadcast) if broadcast.consumer_task_count() == 1 => {
            Ok(Transformed::yes(Arc::clone(broadcast.input())))
        }
        _ => Ok(Transformed::no(node)),
    });
    Ok(direct?.data)
}

/// The library's only way in is through a planner.
#[derive(Debug)]
struct Planned(Plan);

impl QueryPlanner for Planned {
    fn create_physical_plan<'a, 'b, 'c, 'f>(
        &'a self,
        _: &'b LogicalPlan,
        _: &'c dyn Session,
    ) -> BoxFuture<'f, Result<Plan>>
    where
        'a: 'f,
        'b: 'f,
        'c: 'f,
    {
        Box::pin(future::ok(Arc::clone(&self.0)))
    }
}

fn task_count(node: &Plan, nodes: usize) -> Option<TaskCount> {
    if must_see_every_row(node) || has_few_groups(node) {
        return Some(TaskCount::maximum(1));
    }
    let scan = node.downcast_ref::<HangarScanExec>()?;
    Some(TaskCount::desired(if is_large(scan) { nodes } else { 1 }))
}

/// DataFusion takes one partition to hold all rows, and so drops exchanges, final aggregates and
/// global limits above it. In a stage of several tasks that is no longer so.
fn must_see_every_row(node: &Plan) -> bool {
    let is_single = |plan: &Plan| plan.output_partitioning().partition_count() == 1;
    if node.fetch().is_some() && is_single(node) {
        return true;
    }
    let children = node.children();
    if node.is::<CoalescePartitionsExec>() {
        return !children.iter().all(|child| child.is::<BroadcastExec>());
    }
    // The library itself broadcasts the build side of these joins, or keeps them in one task.
    let collects = node
        .downcast_ref::<HashJoinExec>()
        .is_some_and(|join| *join.partition_mode() == PartitionMode::CollectLeft)
        || node.is::<CrossJoinExec>()
        || node.is::<NestedLoopJoinExec>();
    let row_by_row = Operator::of(&**node).is_row_by_row
        || node
            .downcast_ref::<AggregateExec>()
            .is_some_and(|aggregate| *aggregate.mode() == AggregateMode::Partial);
    !collects
        && !row_by_row
        && (is_single(node) && !children.is_empty() || children.into_iter().any(is_single))
}

fn has_few_groups(node: &Plan) -> bool {
    let aggregate = node.downcast_ref::<AggregateExec>();
    aggregate.is_some_and(|aggregate| *aggregate.mode() == AggregateMode::FinalPartitioned)
        && estimate_rows(&**node).is_some_and(|groups| groups < GATHERED_GROUPS)
}
