//! Finds the values that a plan compares, for rules that compare a type in their own way.

use std::mem::take;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinConstraint, Result};
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::expr::{InSubquery, SetComparison};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator, Projection, Subquery};
use datafusion::optimizer::AnalyzerRule;

/// Gets all the sides of one comparison, and says whether it changed any. The rows of a subquery
/// appear as a scalar subquery.
pub(crate) type Change<'a> = &'a dyn Fn(&mut [&mut Expr]) -> Result<bool>;

/// Puts `rule` ahead of type coercion, which would hide the types that were written.
pub(crate) fn install_first(
    builder: &mut SessionStateBuilder,
    rule: Arc<dyn AnalyzerRule + Send + Sync>,
) {
    let rules = &mut builder.analyzer().get_or_insert_default().rules;
    rules.retain(|other| other.name() != rule.name());
    rules.insert(0, rule);
}

/// Applies `change` to each comparison in one node of a plan.
pub(crate) fn rewrite_comparisons(
    mut plan: LogicalPlan,
    change: Change,
) -> Result<Transformed<LogicalPlan>> {
    let mut keys_changed = false;
    if let LogicalPlan::Join(join) = &mut plan {
        for (left, right) in &mut join.on {
            keys_changed |= change(&mut [left, right])?;
        }
        if keys_changed {
            join.join_constraint = JoinConstraint::On;
        }
    }
    let mut plan = rewrite_expressions(plan, &|expr| compare(expr, change))?;
    plan.transformed |= keys_changed;
    Ok(plan)
}

/// Applies `change` to every expression in one node of a plan, and keeps the node's column names.
pub(crate) fn rewrite_expressions(
    plan: LogicalPlan,
    change: &dyn Fn(&mut Expr) -> Result<bool>,
) -> Result<Transformed<LogicalPlan>> {
    let names = NamePreserver::new(&plan);
    let rewrite = |expr: Expr| {
        if matches!(expr, Expr::Column(_) | Expr::Literal(..)) {
            return Ok(Transformed::no(expr));
        }
        let name = names.save(&expr);
        let expr = expr.transform_up(|mut expr| {
            let changed = change(&mut expr)?;
            Ok(Transformed::new_transformed(expr, changed))
        })?;
        Ok(match expr.transformed {
            true => expr.update_data(|expr| name.restore(expr)),
            false => expr,
        })
    };
    plan.map_expressions(|expr| match expr {
        Expr::GroupingSet(_) => expr.map_children(rewrite),
        other => rewrite(other),
    })
}

/// Applies `change` to `expr` if that is a comparison.
pub(crate) fn compare(expr: &mut Expr, change: Change) -> Result<bool> {
    use Operator::*;
    match expr {
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom,
            right,
        }) => change(&mut [left, right]),
        Expr::Between(range) => change(&mut [&mut range.expr, &mut range.low, &mut range.high]),
        Expr::InList(list) => {
            let sides = [&mut *list.expr].into_iter().chain(&mut list.list);
            change(&mut sides.collect::<Vec<_>>())
        }
        Expr::Case(case) => match &mut case.expr {
            Some(value) => {
                let choices = case.when_then_expr.iter_mut().map(|(when, _)| &mut **when);
                change(
                    &mut [&mut **value]
                        .into_iter()
                        .chain(choices)
                        .collect::<Vec<_>>(),
                )
            }
            None => Ok(false),
        },
        Expr::InSubquery(InSubquery { expr, subquery, .. })
        | Expr::SetComparison(SetComparison { expr, subquery, .. }) => {
            compare_with_rows(expr, subquery, change)
        }
        _ => Ok(false),
    }
}

fn compare_with_rows(value: &mut Expr, subquery: &mut Subquery, change: Change) -> Result<bool> {
    let Ok([column]) = <[_; 1]>::try_from(subquery.subquery.schema().columns()) else {
        return Ok(false);
    };
    let mut rows = Expr::ScalarSubquery(subquery.clone());
    let changed = change(&mut [value, &mut rows])?;
    if !matches!(rows, Expr::ScalarSubquery(_)) {
        let of_column = rows.transform_up(|part| match part {
            Expr::ScalarSubquery(_) => Ok(Transformed::yes(Expr::Column(column.clone()))),
            other => Ok(Transformed::no(other)),
        })?;
        let rows = Projection::try_new(vec![of_column.data], Arc::clone(&subquery.subquery))?;
        subquery.subquery = Arc::new(LogicalPlan::Projection(rows));
    }
    Ok(changed)
}

/// Replaces `expr` with what `around` makes of it.
pub(crate) fn wrap(expr: &mut Expr, around: impl FnOnce(Expr) -> Expr) {
    *expr = around(take(expr));
}
