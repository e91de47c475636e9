//! The rule that decides the order of joins, the side each builds on, and how it is partitioned.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::TreeNode;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::joins::{
    CrossJoinExec, HashJoinExec, NestedLoopJoinExec, PartitionMode,
};
use datafusion::physical_plan::{ExecutionPlan, replace_children_if_necessary};

use super::estimate::Estimate;
use super::join_graph::JoinGraph;
use super::join_order::{self, Planned, partition_mode};
use crate::base::Rule;
use crate::exec::HangarScanExec;

/// Takes the place of DataFusion's `JoinSelection`, and leaves to it the plans that it cannot estimate.
#[derive(Debug)]
pub(super) struct JoinPlanning {
    pub(super) stock: Rule,
}

impl PhysicalOptimizerRule for JoinPlanning {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        config: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let applies = config.optimizer.join_reordering
            && plan.exists(|node| Ok(node.is::<HashJoinExec>()))?
            && plan.exists(|node| Ok(node.is::<HangarScanExec>()))?;
        match applies
            .then(|| plan_joins(&plan, config))
            .transpose()?
            .flatten()
        {
            Some(planned) => Ok(planned.plan),
            None => self.stock.optimize(plan, config),
        }
    }

    fn name(&self) -> &str {
        "hangar_join_planning"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// `None` if some source of `plan` is of unknown size.
fn plan_joins(plan: &Arc<dyn ExecutionPlan>, config: &ConfigOptions) -> Result<Option<Planned>> {
    let graph = JoinGraph::of(plan)?;
    let inputs = graph
        .as_ref()
        .map_or_else(|| plan.children(), |graph| graph.inputs.iter().collect());
    let inputs = inputs.into_iter().map(|input| plan_joins(input, config));
    let Some(inputs) = inputs.collect::<Result<Option<Vec<_>>>>()? else {
        return Ok(None);
    };
    if let Some(graph) = graph {
        return join_order::order(graph, inputs, &plan.schema(), config).map(Some);
    }

    let (children, estimates): (Vec<_>, Vec<_>) = inputs
        .into_iter()
        .map(|input| (input.plan, input.estimate))
        .unzip();
    let mut plan = replace_children_if_necessary(Arc::clone(plan), children)?;
    let Some(estimate) = Estimate::of(plan.as_ref(), &estimates) else {
        return Ok(None);
    };
    if let [left, right] = estimates.as_slice() {
        plan = build_on_smaller_side(plan, left.rows, right.rows, config)?;
    }
    Ok(Some(Planned { plan, estimate }))
}

fn build_on_smaller_side(
    plan: Arc<dyn ExecutionPlan>,
    left: f64,
    right: f64,
    config: &ConfigOptions,
) -> Result<Arc<dyn ExecutionPlan>> {
    if let Some(join) = plan.downcast_ref::<HashJoinExec>() {
        // A NOT IN has to see every null of its right side, from one table of its left.
        if join.null_aware {
            return join
                .builder()
                .with_partition_mode(PartitionMode::CollectLeft)
                .build_exec();
        }
        return match right < left && join.join_type().supports_swap() {
            true => join.swap_inputs(partition_mode(right, left, config)),
            false => join
                .builder()
                .with_partition_mode(partition_mode(left, right, config))
                .build_exec(),
        };
    }
    match (
        plan.downcast_ref::<CrossJoinExec>(),
        plan.downcast_ref::<NestedLoopJoinExec>(),
    ) {
        (Some(join), _) if right < left => join.swap_inputs(),
        (_, Some(join)) if right < left && join.join_type().supports_swap() => join.swap_inputs(),
        _ => Ok(plan),
    }
}
