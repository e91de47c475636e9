//! The rule that picks the parts of a plan to run on the cluster.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::TreeNode;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::recursive_query::RecursiveQueryExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::scalar_subquery::ScalarSubqueryExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::{ExecutionPlanProperties, replace_children_if_necessary};

use super::exec::ClusterExec;
use super::placement::{is_large, scans_of};
use super::{Distributor, portable};
use crate::base::Plan;
use crate::chunks::may_read;
use crate::exec::HangarScanExec;
use crate::optimizer::ready_to_run;

/// The library and the codec recurse over a plan, with large frames.
const MAX_DEPTH: usize = 64;

/// The last rule. Runtime filters and Hangar's own operators link nodes in one process, so here they
/// go only to what stays; each task adds its own.
#[derive(Debug)]
pub(crate) struct Distribute(pub(crate) Distributor);

impl PhysicalOptimizerRule for Distribute {
    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        if scans_of(&plan).is_empty() {
            return Ok(plan);
        }
        let mut sent = Vec::new();
        let plan = send_parts(&self.0, plan, true, config, &mut sent)?;
        let plan = ready_to_run(plan, config)?;
        sent.iter().for_each(|part| part.show_stages());
        Ok(plan)
    }

    fn name(&self) -> &str {
        "hangar_distribute"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// `may_merge` says that the parent takes the rows of `plan` in any partitions and any order.
fn send_parts(
    distributor: &Distributor,
    plan: Plan,
    may_merge: bool,
    config: &ConfigOptions,
    sent: &mut Vec<Arc<ClusterExec>>,
) -> Result<Plan> {
    let scans = scans_of(&plan);
    if !scans.iter().any(|scan| needs_other_nodes(scan)) {
        return Ok(plan);
    }
    // A recursive query runs its plan once for each step, with little to do each time.
    if plan.is::<RecursiveQueryExec>() || !plan.exists(|node| Ok(does_work(node)))? {
        return Ok(plan);
    }
    let single = plan.output_partitioning().partition_count() == 1;
    let one_cluster = scans
        .iter()
        .all(|scan| scan.chunks().is(distributor.chunks()));
    // Workers read only tables, and a path in `FROM` is none.
    let (control, origins) = (
        distributor.chunks().control(),
        distributor.chunks().origins(),
    );
    let of_tables = (scans.iter()).all(|scan| may_read(control, origins, &scan.spec().table, []));
    if (single || may_merge) && one_cluster && of_tables && can_travel_whole(&plan, MAX_DEPTH) {
        let whole = if single {
            Arc::clone(&plan)
        } else {
            Arc::new(CoalescePartitionsExec::new(Arc::clone(&plan)))
        };
        let Some(part) = ClusterExec::new(distributor.clone(), whole, config).map(Arc::new) else {
            return Ok(plan);
        };
        sent.push(Arc::clone(&part));
        return Ok(part);
    }

    let merges = plan.is::<CoalescePartitionsExec>()
        || (plan.is::<RepartitionExec>() && plan.output_ordering().is_none());
    let children = plan
        .children()
        .into_iter()
        .enumerate()
        .map(|(index, child)| {
            let passes_through = plan.is::<ScalarSubqueryExec>() && (may_merge || index > 0);
            send_parts(
                distributor,
                Arc::clone(child),
                merges || passes_through,
                config,
                sent,
            )
        });
    let children = children.collect::<Result<_>>()?;
    replace_children_if_necessary(plan, children)
}

fn can_travel_whole(plan: &Plan, depth: usize) -> bool {
    depth > 0
        && portable::can_travel(plan)
        && plan
            .children()
            .into_iter()
            .all(|child| can_travel_whole(child, depth - 1))
}

/// Whether the scan is large, there are other nodes, and this one lacks some chunk of it.
fn needs_other_nodes(scan: &HangarScanExec) -> bool {
    let (chunks, state) = (scan.chunks(), scan.chunks().control().state());
    let has_peers = state
        .nodes
        .keys()
        .any(|node| Some(node) != chunks.node_id());
    is_large(scan) && has_peers && !scan.is_held_here()
}

/// A plan with no such node only passes rows on, and those are smaller as cached chunks.
fn does_work(node: &Plan) -> bool {
    match node.downcast_ref::<HangarScanExec>() {
        Some(scan) => !scan.spec().filters.is_empty(),
        None => {
            let is_join = node.children().len() == 2 && !node.is::<UnionExec>();
            is_join
                || node.is::<AggregateExec>()
                || node.is::<FilterExec>()
                || node.is::<SortExec>()
        }
    }
}
