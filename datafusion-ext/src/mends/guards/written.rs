//! Four guards that DataFusion takes apart, put in a form that it leaves alone.
//!
//! - It turns a `CASE` that gives true or false into `AND` and `OR`, which evaluate both sides
//!   (apache/datafusion#25136).
//! - It evaluates the arguments of an aggregate for the rows that its `FILTER` rejects.
//! - It tests the conditions of an `EXISTS` or `IN` on rows that match no outer row.
//! - It computes the left side of an `IN (SELECT ...)` for every row, whatever branch that is in.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Case, Expr, ExprSchemable, Filter, LogicalPlan, Operator, lit};

use super::risk::may_fail;
use crate::mends::rewriting::{Inputs, Pass, has, rewrite_parts};

pub(crate) const PASS: Pass = Pass {
    name: "hangar_guards",
    run: keep_guards,
};

fn keep_guards(plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
    let concern = |expr: &Expr| match expr {
        Expr::AggregateFunction(call) => call.params.filter.is_some(),
        Expr::WindowFunction(call) => call.params.filter.is_some(),
        other => matches!(other, Expr::Case(_) | Expr::Exists(_) | Expr::InSubquery(_)),
    };
    rewrite_parts(plan, concern, |mut expr, inputs| {
        let changed = match &mut expr {
            Expr::Case(case) => guard_branches(case, inputs)? | keep_case(case, inputs),
            Expr::BinaryExpr(it) if it.op == Operator::And => {
                guard_lookups(&mut it.right, &|| it.left.clone().is_not_false(), inputs)?
            }
            Expr::BinaryExpr(it) if it.op == Operator::Or => {
                guard_lookups(&mut it.right, &|| it.left.clone().is_not_true(), inputs)?
            }
            Expr::AggregateFunction(call) => {
                let params = &mut call.params;
                let keys = params.order_by.iter_mut().map(|key| &mut key.expr);
                filter_first(
                    params.args.iter_mut().chain(keys),
                    params.filter.as_deref(),
                    inputs,
                )
            }
            Expr::WindowFunction(call) => {
                filter_first(&mut call.params.args, call.params.filter.as_deref(), inputs)
            }
            Expr::Exists(exists) => match_first(&mut exists.subquery.subquery)?,
            Expr::InSubquery(list) => match_first(&mut list.subquery.subquery)?,
            _ => false,
        };
        Ok(Transformed::new_transformed(expr, changed))
    })
}

/// `CASE true WHEN condition` means the same as `CASE WHEN condition`, and is never rewritten.
fn keep_case(case: &mut Case, inputs: &Inputs) -> bool {
    let branches = || case.when_then_expr.iter();
    let results = || branches().map(|(_, then)| then).chain(&case.else_expr);
    let later_conditions = branches().skip(1).map(|(when, _)| when);
    // A CASE of constants gives true or false once a comparison has been moved into it.
    let would_be_rewritten = case.expr.is_none()
        && (results().all(|result| !result.any_column_refs())
            || results().any(|result| inputs.type_of(result) == Some(DataType::Boolean)));
    if !would_be_rewritten || !(results().chain(later_conditions)).any(|it| may_fail(it, inputs)) {
        return false;
    }
    let nullable = |case: &Case| Expr::Case(case.clone()).nullable(inputs).ok();
    let was_nullable = nullable(case);
    case.expr = Some(Box::new(lit(true)));
    if nullable(case) != was_nullable {
        case.expr = None;
    }
    case.expr.is_some()
}

fn only_if(condition: Expr, value: Expr, otherwise: Option<Expr>) -> Expr {
    let branch = (Box::new(condition), Box::new(value));
    let base = Some(Box::new(lit(true)));
    Expr::Case(Case::new(base, vec![branch], otherwise.map(Box::new)))
}

fn filter_first<'a>(
    arguments: impl IntoIterator<Item = &'a mut Expr>,
    filter: Option<&Expr>,
    inputs: &Inputs,
) -> bool {
    let Some(filter) = filter.filter(|filter| !filter.is_volatile()) else {
        return false;
    };
    let mut changed = false;
    for argument in arguments {
        if argument.any_column_refs() && may_fail(argument, inputs) {
            *argument = only_if(filter.clone(), std::mem::take(argument), None);
            changed = true;
        }
    }
    changed
}

/// Whether `expr` can be copied: it has no subquery, and gives the same value each time.
fn is_plain(expr: &Expr) -> bool {
    use Expr::{Exists, InSubquery, ScalarSubquery, SetComparison};
    !has(expr, |it| {
        it.is_volatile_node()
            || matches!(
                it,
                Exists(_) | InSubquery(_) | ScalarSubquery(_) | SetComparison(_)
            )
    })
}

fn guard_branches(case: &mut Case, inputs: &Inputs) -> Result<bool> {
    let is_lookup = |it: &Expr| matches!(it, Expr::InSubquery(_));
    let has_lookup = (case.when_then_expr.iter())
        .flat_map(|(when, then)| [when, then])
        .chain(&case.else_expr)
        .any(|it| has(it, is_lookup));
    if case.expr.is_some() || !has_lookup {
        return Ok(false);
    }
    let (mut reached, mut changed) = (lit(true), false);
    for (when, then) in &mut case.when_then_expr {
        changed |= guard_lookups(when, &|| reached.clone(), inputs)?;
        changed |= guard_lookups(then, &|| reached.clone().and(Expr::clone(when)), inputs)?;
        reached = reached.and(when.clone().is_not_true());
    }
    if let Some(otherwise) = &mut case.else_expr {
        changed |= guard_lookups(otherwise, &|| reached.clone(), inputs)?;
    }
    Ok(changed)
}

/// In `branch`, computes the left side of each `IN (SELECT ...)` only for rows that pass `guard`.
fn guard_lookups(branch: &mut Expr, guard: &dyn Fn() -> Expr, inputs: &Inputs) -> Result<bool> {
    let is_risky = |it: &Expr| matches!(it, Expr::InSubquery(it) if may_fail(&it.expr, inputs));
    if !has(branch, is_risky) || !is_plain(&guard()) {
        return Ok(false);
    }
    let guarded = std::mem::take(branch).transform_up(|mut part| {
        let changes = is_risky(&part);
        if let (true, Expr::InSubquery(it)) = (changes, &mut part) {
            *it.expr = only_if(guard(), std::mem::take(&mut *it.expr), None);
        }
        Ok(Transformed::new_transformed(part, changes))
    })?;
    *branch = guarded.data;
    Ok(true)
}

/// Ties what may fail to the correlated conditions, so that it moves into the join with them.
fn match_first(subquery: &mut Arc<LogicalPlan>) -> Result<bool> {
    let tied = match &**subquery {
        LogicalPlan::Projection(_) => LogicalPlan::clone(subquery).map_children(tie)?,
        _ => tie(LogicalPlan::clone(subquery))?,
    };
    if tied.transformed {
        *subquery = Arc::new(tied.data);
    }
    Ok(tied.transformed)
}

fn tie(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let LogicalPlan::Filter(filter) = &node else {
        return Ok(Transformed::no(node));
    };
    let inputs = Inputs::of(&node);
    let conditions = split_conjunction(&filter.predicate).into_iter().cloned();
    let (risky, others): (Vec<_>, Vec<_>) =
        conditions.partition(|it| is_plain(it) && !it.contains_outer() && may_fail(it, &inputs));
    let correlated = (others.iter()).filter(|it| it.contains_outer() && is_plain(it));
    let (Some(guard), Some(risky)) = (conjunction(correlated.cloned()), conjunction(risky)) else {
        return Ok(Transformed::no(node));
    };
    let guarded = only_if(guard, risky, Some(lit(false)));
    let predicate = others.into_iter().rfold(guarded, |all, it| it.and(all));
    let filter = Filter::try_new(predicate, Arc::clone(&filter.input))?;
    Ok(Transformed::yes(LogicalPlan::Filter(filter)))
}
