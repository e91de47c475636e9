//! The rule that tells DataFusion of exact bounds and sort orders, where that is safe.
//!
//! DataFusion changes answers on the strength of both, and reasons too boldly from them: it takes
//! any cast to keep bounds and a cast to a time of day to keep order, joins two ordered inputs into
//! an order that ties break, and reverses window frames. So a scan claims neither until this rule
//! has looked at the whole plan.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::CastExpr;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::limit::{GlobalLimitExec, LocalLimitExec};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::replace_children_if_necessary;
use datafusion::physical_plan::sorts::sort::SortExec;

use crate::base::Plan;
use crate::base::expr::position;
use crate::exec::HangarScanExec;

/// Runs before every other rule.
#[derive(Debug)]
pub(super) struct Claims;

impl PhysicalOptimizerRule for Claims {
    fn optimize(&self, mut plan: Plan, _config: &ConfigOptions) -> Result<Plan> {
        if !plan.exists(|node| Ok(projects_a_cast(node)))? {
            plan = claim_exact_bounds(plan)?;
        }
        if handles_order_plainly(&plan, false) {
            plan = claim_one_order(plan)?;
        }
        Ok(plan)
    }

    fn name(&self) -> &str {
        "hangar_claims"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

fn projects_a_cast(node: &Plan) -> bool {
    node.downcast_ref::<ProjectionExec>()
        .is_some_and(|projection| {
            projection
                .expr()
                .iter()
                .any(|item| item.expr.is::<CastExpr>())
        })
}

fn claim_exact_bounds(plan: Plan) -> Result<Plan> {
    let claimed = plan.transform_up(|node| {
        Ok(match node.downcast_ref::<HangarScanExec>() {
            Some(scan) => Transformed::yes(Arc::new(scan.with_exact_bounds()) as Plan),
            None => Transformed::no(node),
        })
    });
    claimed.data()
}

/// Whether `plan` only passes on, groups and sorts whole columns, and sorts no input of a join.
fn handles_order_plainly(plan: &Plan, below_join: bool) -> bool {
    let is_column = |expr: &PhysicalExprRef| position(expr).is_some();
    let plain = if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        projection.expr().iter().all(|item| is_column(&item.expr))
    } else if let Some(sort) = plan.downcast_ref::<SortExec>() {
        !below_join && sort.expr().iter().all(|key| is_column(&key.expr))
    } else if let Some(aggregate) = plan.downcast_ref::<AggregateExec>() {
        aggregate.group_expr().is_single()
            && aggregate
                .group_expr()
                .expr()
                .iter()
                .all(|(key, _)| is_column(key))
            && aggregate
                .aggr_expr()
                .iter()
                .all(|call| call.order_bys().is_empty())
    } else {
        plan.is::<HangarScanExec>()
            || plan.is::<HashJoinExec>()
            || plan.is::<FilterExec>()
            || plan.is::<GlobalLimitExec>()
            || plan.is::<LocalLimitExec>()
    };
    let below_join = below_join || plan.is::<HashJoinExec>();
    plain
        && plan
            .children()
            .into_iter()
            .all(|child| handles_order_plainly(child, below_join))
}

/// Gives its order to the first scan that is grouped or sorted by a column that ascends.
fn claim_one_order(plan: Plan) -> Result<Plan> {
    let mut claimed = false;
    let ordered = plan.transform_up(|node| {
        let scan = node
            .children()
            .first()
            .and_then(|child| child.downcast_ref::<HangarScanExec>());
        let ordered = match (scan, ordering_column(&node)) {
            (Some(scan), Some(column)) if !claimed => scan.ascending_in(column)?,
            _ => None,
        };
        let Some(ordered) = ordered else {
            return Ok(Transformed::no(node));
        };
        claimed = true;
        replace_children_if_necessary(node, vec![Arc::new(ordered)]).map(Transformed::yes)
    });
    ordered.data()
}

/// The input column whose order would spare `node` some work.
fn ordering_column(node: &Plan) -> Option<usize> {
    if let Some(sort) = node.downcast_ref::<SortExec>() {
        return position(&sort.expr().first().expr);
    }
    match node.downcast_ref::<AggregateExec>()?.group_expr().expr() {
        [(key, _)] => position(key),
        _ => None,
    }
}
