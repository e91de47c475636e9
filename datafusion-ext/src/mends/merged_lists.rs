//! DataFusion merges two `IN` lists on one value as if they were sets of constants with no nulls.
//! `(k = 1 OR k = 2) AND k IN (3, 4)` becomes false even where `k` is null, and
//! `k IN (1, 2) AND k NOT IN (3, NULL)` can become true.
//!
//! A cast to `BOOLEAN` keeps the second list out of its sight, and is gone from the physical plan.

use arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::{Expr, LogicalPlan, Operator, cast};
use datafusion::optimizer::OptimizerConfig;

use super::node_rule::NodeRule;
use super::rewriting::{has, install_before_folding, rewrite_node};

pub(super) fn install(builder: &mut SessionStateBuilder) {
    install_before_folding(
        builder,
        NodeRule("hangar_keep_lists_apart", keep_lists_apart),
    );
}

fn keep_lists_apart(
    node: LogicalPlan,
    _: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    rewrite_node(node, may_be_merged, |expr, _| {
        expr.transform_up(|part| match (may_be_merged(&part), part) {
            (true, Expr::BinaryExpr(mut both)) => {
                *both.right = cast(std::mem::take(&mut *both.right), DataType::Boolean);
                Ok(Transformed::yes(Expr::BinaryExpr(both)))
            }
            (_, other) => Ok(Transformed::no(other)),
        })
    })
}

fn may_be_merged(expr: &Expr) -> bool {
    let Expr::BinaryExpr(both) = expr else {
        return false;
    };
    if !both.op.is_logic_operator() || matches!(*both.right, Expr::Cast(_)) {
        return false;
    }
    // OR only joins two lists end to end, unless they are negated.
    let is_negation = |part: &Expr| match part {
        Expr::InList(list) => list.negated,
        Expr::BinaryExpr(it) => it.op == Operator::NotEq,
        other => matches!(other, Expr::Not(_)),
    };
    let Some(right) = listed(&both.right) else {
        return false;
    };
    (both.op == Operator::And || has(&both.right, is_negation))
        && listed(&both.left).is_some_and(|left| left.column_refs() == right.column_refs())
}

/// If `expr` may be simplified to a list, an expression with the columns of the value in it.
fn listed(expr: &Expr) -> Option<&Expr> {
    let is_equality = |part: &Expr| match part {
        Expr::BinaryExpr(it) => matches!(it.op, Operator::Eq | Operator::NotEq),
        other => matches!(other, Expr::InList(_)),
    };
    match expr {
        Expr::InList(list) => Some(&list.expr),
        Expr::Not(inner) => listed(inner),
        Expr::BinaryExpr(it) if it.op.is_logic_operator() => {
            Some(expr).filter(|it| it.column_refs().len() == 1 && has(it, is_equality))
        }
        _ => None,
    }
}
