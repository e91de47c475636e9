//! The correlated subqueries that DataFusion would get wrong, or fail on without naming the cause.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result, not_impl_err};
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan};

use super::flat::has_grouping_sets;
use super::is_correlated;

pub(super) fn unless_within(subquery: &LogicalPlan, outer: &DFSchema) -> Result<()> {
    for reference in subquery.all_out_ref_exprs() {
        if let Expr::OuterReferenceColumn(_, column) = reference
            && !outer.has_column(&column)
        {
            return not_impl_err!(
                "a correlated subquery cannot have the column {column}: it can use only those of \
                 the query just around it, and none in or for a join's ON"
            );
        }
    }
    Ok(())
}

/// What a subquery must give.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Answer {
    Value,
    TrueOrFalse,
    TrueFalseOrNull,
}

/// For a subquery that has no flat form.
pub(super) fn unless_liftable(subquery: &LogicalPlan, answer: Answer) -> Result<()> {
    let is_join = |it: &LogicalPlan| Ok(matches!(it, LogicalPlan::Join(_)) && is_correlated(it));
    // DataFusion lifts equalities through joins, but gives a total its row only where it is a value.
    let (through_a_join, is_value) = (subquery.exists(is_join)?, answer == Answer::Value);
    let lifts = |it: &Aggregate| match it.group_expr.is_empty() {
        true => through_a_join && is_value,
        false => through_a_join || is_value || it.aggr_expr.is_empty(),
    };
    subquery.apply(|node| {
        if !is_correlated(node) {
            return Ok(TreeNodeRecursion::Jump);
        }
        let shape = match node {
            LogicalPlan::Window(_) => "a window, unless only equalities tie it to the outer query",
            LogicalPlan::Limit(limit) if limit.skip.is_some() => "an OFFSET",
            LogicalPlan::Limit(_) if is_value => "a LIMIT",
            LogicalPlan::Union(_) => "a UNION",
            LogicalPlan::Aggregate(it) if has_grouping_sets(it) => "grouping sets",
            LogicalPlan::Aggregate(it) if !lifts(it) => {
                "an aggregate, unless only equalities in its WHERE tie it to the outer query"
            }
            _ => return Ok(TreeNodeRecursion::Continue),
        };
        not_impl_err!("a correlated subquery cannot have {shape}")
    })?;
    if answer == Answer::TrueFalseOrNull {
        return not_impl_err!(
            "a correlated IN, ANY or ALL can use outer columns only in its WHERE and select list, \
             and cannot have a LIMIT or a set operation"
        );
    }
    Ok(())
}
