//! Undoes DataFusion's shortcut for `GROUP BY ... ORDER BY ... LIMIT` where it is not safe.
//!
//! The shortcut keeps only the best groups. Its table never finds a NaN key again, and panics. It
//! also follows the sort key down by name and through windows, so it takes `-x AS x` for `x`.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateInputMode};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;

type Plan = Arc<dyn ExecutionPlan>;

/// Runs right after DataFusion's `TopKAggregation`.
#[derive(Debug)]
pub(super) struct CheckTopGroups;

impl PhysicalOptimizerRule for CheckTopGroups {
    fn optimize(&self, plan: Plan, _config: &ConfigOptions) -> Result<Plan> {
        check(plan, None).data()
    }

    fn name(&self) -> &str {
        "hangar_check_top_groups"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// `sorted_by` is the column of `node` by which a sort above keeps the first rows.
#[recursive::recursive]
fn check(node: Plan, sorted_by: Option<usize>) -> Result<Transformed<Plan>> {
    let position = |expr: &PhysicalExprRef| expr.downcast_ref::<Column>().map(Column::index);
    let below = if let Some(sort) = node.downcast_ref::<SortExec>() {
        sort.fetch()
            .and_then(|_| position(&sort.expr().first().expr))
    } else if let Some(projection) = node.downcast_ref::<ProjectionExec>() {
        sorted_by.and_then(|at| position(&projection.expr().get(at)?.expr))
    } else if let Some(aggregate) = node.downcast_ref::<AggregateExec>()
        && aggregate
            .limit_options()
            .is_some_and(|it| it.descending.is_some())
    {
        // It has one key, and at most a `min` or `max` after that.
        let ranked = aggregate.aggr_expr().len();
        let has_float_key = node.schema().field(0).data_type().is_floating();
        if sorted_by != Some(ranked) || has_float_key || !aggregate.group_expr().is_single() {
            let whole = check(Arc::new(aggregate.with_new_limit_options(None)), None)?;
            return Ok(Transformed::yes(whole.data));
        }
        sorted_by.filter(|_| aggregate.mode().input_mode() == AggregateInputMode::Partial)
    } else if let Some(aggregate) = node.downcast_ref::<AggregateExec>()
        && aggregate.limit_options().is_some()
        && !aggregate.is_unordered_unfiltered_group_by_distinct()
    {
        // A `DISTINCT` got its limit before its input was sorted, and would fail for want of an order.
        let whole = check(Arc::new(aggregate.with_new_limit_options(None)), None)?;
        return Ok(Transformed::yes(whole.data));
    } else {
        sorted_by.filter(|_| node.is::<RepartitionExec>() || node.is::<CoalescePartitionsExec>())
    };
    node.map_children(|input| check(input, below))
}
