//! The rule that hides a fact from DataFusion where an operator makes it false.
//!
//! DataFusion skips sorts, and ends groups early, on what it knows to be constant, equal or
//! ordered. It carries such facts through three things that break them:
//!
//! - `ROLLUP`, `CUBE` and `GROUPING SETS` put nulls among their keys.
//! - An outer join puts nulls in the columns of a side.
//! - A join of two ordered inputs is not ordered by one and then the other, where the first ties.
//!
//! The same node keeps a projection from sinking below a merge join that has a filter. DataFusion
//! would leave the filter pointing at the old columns, and read the wrong ones or panic.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{JoinType, Result};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec, SortMergeJoinExec};
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_plan::{ExecutionPlanProperties, replace_children_if_necessary};

use super::opaque::OpaqueExec;
use crate::base::Plan;
use crate::base::expr::position;

/// Runs just before exchanges and sorts are placed: by then joins have their sides, and
/// aggregates that statistics answer have become constants. That can remove a plan's only scan,
/// so this rule does not ask whether there is one.
#[derive(Debug)]
pub(super) struct Doubts;

impl PhysicalOptimizerRule for Doubts {
    fn optimize(&self, plan: Plan, _config: &ConfigOptions) -> Result<Plan> {
        let doubted = plan.transform_up(|node| {
            // An endless stream cannot be sorted, so it needs every order that it has.
            if node.boundedness().is_unbounded() {
                return Ok(Transformed::no(node));
            }
            let hides_output =
                has_grouping_sets(&node) || unites_equal_columns(&node) || is_risky_merge(&node)?;
            let node = hide_join_inputs(node)?.transform_data(hide_window_input)?;
            Ok(match hides_output {
                true => Transformed::yes(OpaqueExec::over(node.data)),
                false => node,
            })
        });
        doubted.data()
    }

    fn name(&self) -> &str {
        "hangar_doubts"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

fn has_grouping_sets(node: &Plan) -> bool {
    let aggregate = node.downcast_ref::<AggregateExec>();
    aggregate.is_some_and(|it| !it.group_expr().is_single())
}

/// DataFusion would sort such an input by only one of the columns, and then reject its own plan
/// because the union is not known to be sorted by both.
fn unites_equal_columns(node: &Plan) -> bool {
    let has_equals = |input: &&Plan| !input.equivalence_properties().eq_group().is_empty();
    node.is::<UnionExec>() && node.children().iter().any(has_equals)
}

/// This join needs to know the order of its inputs, so it is its output that is hidden.
fn is_risky_merge(node: &Plan) -> Result<bool> {
    match node.downcast_ref::<SortMergeJoinExec>() {
        Some(join) if join.filter().is_some() => Ok(true),
        Some(join) => Ok(may_be_ordered(join.left())? || may_be_ordered(join.right())?),
        None => Ok(false),
    }
}

fn hide_join_inputs(node: Plan) -> Result<Transformed<Plan>> {
    let hash = node
        .downcast_ref::<HashJoinExec>()
        .map(|it| *it.join_type());
    let kind = hash
        .or_else(|| Some(*node.downcast_ref::<NestedLoopJoinExec>()?.join_type()))
        .or_else(|| Some(node.downcast_ref::<SortMergeJoinExec>()?.join_type()));
    let (Some(kind), &[left, right]) = (kind, &node.children()[..]) else {
        return Ok(Transformed::no(node));
    };
    let hides_left = matches!(kind, JoinType::Right | JoinType::Full) && nulls_break_a_fact(left)
        || matches!(hash, Some(JoinType::Inner | JoinType::Right)) && may_be_ordered(left)?;
    let hides_right = matches!(kind, JoinType::Left | JoinType::Full) && nulls_break_a_fact(right)
        // A window's order is passed on, and lost again when the join's columns are narrowed.
        || matches!(hash, Some(JoinType::RightSemi | JoinType::RightAnti))
            && right.exists(|it| Ok(it.is::<BoundedWindowAggExec>()))?;
    if !hides_left && !hides_right {
        return Ok(Transformed::no(node));
    }
    let inputs = [(left, hides_left), (right, hides_right)].map(|(input, hidden)| match hidden {
        true => OpaqueExec::over(Arc::clone(input)),
        false => Arc::clone(input),
    });
    replace_children_if_necessary(node, inputs.into()).map(Transformed::yes)
}

/// Where two columns in a window's keys are known to be equal, DataFusion loses track of the order
/// that it sorted the rows in, and fails.
fn hide_window_input(node: Plan) -> Result<Transformed<Plan>> {
    let calls = (node.downcast_ref().map(BoundedWindowAggExec::window_expr))
        .or_else(|| node.downcast_ref().map(WindowAggExec::window_expr));
    let (Some([call, ..]), &[input]) = (calls, &node.children()[..]) else {
        return Ok(Transformed::no(node));
    };
    let order = call.order_by().iter().map(|key| &key.expr);
    let keys = call.partition_by().iter().chain(order);
    let keys: HashSet<_> = keys.flat_map(collect_columns).collect();
    let mut classes = input.equivalence_properties().eq_group().iter();
    let ties_two_keys = classes.any(|class| {
        let columns: HashSet<_> = class.iter().flat_map(collect_columns).collect();
        columns.intersection(&keys).count() > 1
    });
    // It also takes an order by a unique column to hold for all columns, and later does not.
    let has_unique = !input.equivalence_properties().constraints().is_empty();
    let is_at_risk = ties_two_keys || (has_unique && call.partition_by().len() > 1);
    if !is_at_risk {
        return Ok(Transformed::no(node));
    }
    let hidden = OpaqueExec::over(Arc::clone(input));
    replace_children_if_necessary(node, vec![hidden]).map(Transformed::yes)
}

/// Only an equality of whole columns still holds in a row of nulls.
fn nulls_break_a_fact(input: &Plan) -> bool {
    let known = input.equivalence_properties();
    let mut equal = known.eq_group().iter().flat_map(|class| class.iter());
    !known.constants().is_empty() || equal.any(|expr| position(expr).is_none())
}

/// Whether it has an order, or may get one from a sort that is still to be placed.
fn may_be_ordered(input: &Plan) -> Result<bool> {
    let needs_order = |node: &Plan| Ok(node.required_input_ordering().iter().any(Option::is_some));
    Ok(input.output_ordering().is_some() || input.exists(needs_order)?)
}
