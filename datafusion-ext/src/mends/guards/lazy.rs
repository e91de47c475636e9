//! DataFusion's `AND` and `OR` evaluate their right side for rows that the left has decided, so
//! `b <> 0 AND a / b > 1` divides by zero (apache/datafusion#8927). Where an operand may fail they
//! become a `CASE`, which tests the operands that cannot fail first and the rest as written.

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::utils::{conjunction, split_binary_owned, split_conjunction};
use datafusion::logical_expr::{
    Case, Expr, ExprSchemable, JoinType, LogicalPlan, Operator, binary_expr, lit,
};

use super::hint::is_hint;
use super::risk::may_fail;
use crate::mends::rewriting::{Inputs, node_has, rewrite_node};

/// Operands with more parts than this are not repeated, lest nested ones grow without bound.
const MAX_REPEATED_PARTS: usize = 1000;

#[derive(Clone, Copy, PartialEq)]
enum Wanted {
    /// Only whether it is true, as in a `WHERE`.
    Truth,
    /// True, false or null.
    Value,
}

pub(super) fn lazy_node(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let node = into_keyless_join(node)?;
    node.transform_data(|node| {
        if !node_has(&node, |part| connective(part).is_some()) {
            return Ok(Transformed::no(node));
        }
        let inputs = Inputs::of(&node);
        let condition = |expr| lazily(expr, Wanted::Truth, &inputs);
        match node {
            LogicalPlan::Join(mut join) => {
                let Some(filter) = join.filter.take() else {
                    return Ok(Transformed::no(LogicalPlan::Join(join)));
                };
                Ok(condition(filter)?.update_data(|filter| {
                    join.filter = Some(filter);
                    LogicalPlan::Join(join)
                }))
            }
            // A source that takes its conditions from the filter above must still see the safe ones.
            LogicalPlan::Filter(ref it) if matches!(*it.input, LogicalPlan::TableScan(_)) => {
                let all = split_conjunction(&it.predicate).into_iter();
                let safe = all.filter(|it| !it.is_volatile() && !may_fail(it, &inputs));
                let safe = conjunction(safe.cloned());
                node.map_expressions(|predicate| {
                    let lazy = condition(predicate)?;
                    Ok(match safe.clone() {
                        Some(safe) if lazy.transformed => lazy.update_data(|it| safe.and(it)),
                        _ => lazy,
                    })
                })
            }
            LogicalPlan::Filter(_) | LogicalPlan::TableScan(_) => node.map_expressions(condition),
            other => rewrite_node(other, |part| connective(part).is_some(), lazy_expr),
        }
    })
}

/// `expr` with lazy forms of `AND` and `OR` where they are needed.
pub(crate) fn lazy_expr(expr: Expr, inputs: &Inputs) -> Result<Transformed<Expr>> {
    lazily(expr, Wanted::Value, inputs)
}

/// Moves a filter that was held back into the join below it, which would otherwise return all pairs.
fn into_keyless_join(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    if let LogicalPlan::Filter(filter) = &node
        && let LogicalPlan::Join(join) = &*filter.input
        && join.join_type == JoinType::Inner
        && join.on.is_empty()
        && !filter.predicate.contains_scalar_subquery()
        && may_fail(&filter.predicate, &Inputs::of(&node))
    {
        let mut join = join.clone();
        join.filter = conjunction((join.filter.into_iter()).chain([filter.predicate.clone()]));
        return Ok(Transformed::yes(LogicalPlan::Join(join)));
    }
    Ok(Transformed::no(node))
}

fn connective(expr: &Expr) -> Option<Operator> {
    match expr {
        Expr::BinaryExpr(it) if matches!(it.op, Operator::And | Operator::Or) => Some(it.op),
        _ => None,
    }
}

#[recursive::recursive]
fn lazily(expr: Expr, wanted: Wanted, inputs: &Inputs) -> Result<Transformed<Expr>> {
    let Some(operator) = connective(&expr) else {
        return match is_hint(&expr) {
            true => Ok(Transformed::no(expr)),
            false => expr.map_children(|child| lazily(child, Wanted::Value, inputs)),
        };
    };
    if !may_fail(&expr, inputs) {
        return Ok(Transformed::no(expr));
    }
    let combine = |left, right| binary_expr(left, operator, right);
    let (risky, safe): (Vec<_>, Vec<_>) =
        (split_binary_owned(expr, operator).into_iter()).partition(|it| may_fail(it, inputs));
    let mut earlier = Vec::from_iter(safe.into_iter().reduce(combine));
    for operand in risky {
        earlier.push(lazily(operand, wanted, inputs)?.data);
    }
    let mut last = earlier.pop().unwrap_or_default();

    // A null decides nothing, but is part of the result. So such operands are evaluated again.
    let may_be_null = |it: &&Expr| wanted == Wanted::Value && it.nullable(inputs).unwrap_or(true);
    let repeated: Vec<_> = earlier.iter().filter(may_be_null).collect();
    if repeated.iter().any(|it| it.is_volatile()) || parts(&repeated) > MAX_REPEATED_PARTS {
        let eager = earlier.into_iter().rfold(last, |all, it| combine(it, all));
        return Ok(Transformed::yes(eager));
    }
    last = repeated.into_iter().cloned().fold(last, combine);

    let branch = |operand: Expr| {
        let decides = match (operator, wanted) {
            (Operator::Or, _) => operand,
            (_, Wanted::Truth) => operand.is_not_true(),
            (_, Wanted::Value) => operand.is_false(),
        };
        (Box::new(decides), Box::new(lit(operator == Operator::Or)))
    };
    let branches = earlier.into_iter().map(branch).collect();
    let case = Case::new(None, branches, Some(Box::new(last)));
    Ok(Transformed::yes(Expr::Case(case)))
}

fn parts(exprs: &[&Expr]) -> usize {
    let mut parts = 0;
    for expr in exprs {
        let _ = expr.apply(|_| {
            parts += 1;
            Ok(TreeNodeRecursion::Continue)
        });
    }
    parts
}
