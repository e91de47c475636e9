//! DataFusion takes -0.0 to equal 0.0 in comparisons, groups and joins, but not in sorts, windows,
//! `count(DISTINCT)`, `nullif` or `CASE x WHEN`. There 0.0 is added, which turns -0.0 into 0.0.

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, LogicalPlan, SortExpr, lit};

use crate::mends::rewriting::{Inputs, Pass, rewrite_parts};

pub(super) const PASS: Pass = Pass {
    name: "hangar_one_zero",
    run: merge_zeros,
};

fn merge_zeros(plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
    let concern = |expr: &Expr| match expr {
        Expr::AggregateFunction(call) => call.params.distinct || call.params.order_by.len() > 1,
        Expr::ScalarFunction(call) => call.name() == "nullif",
        Expr::Case(case) => case.expr.is_some(),
        other => matches!(other, Expr::WindowFunction(_)),
    };
    let plan = rewrite_parts(plan, concern, |mut expr, inputs| {
        let changed = add_zero(compared(&mut expr), inputs);
        Ok(Transformed::new_transformed(expr, changed))
    })?;
    let sorted = plan.transform_up_with_subqueries(|mut node| {
        let mut changed = false;
        if let LogicalPlan::Sort(sort) = &mut node {
            let inputs = Inputs::of_schema(sort.input.schema());
            changed = add_zero(all_but_last(&mut sort.expr).collect(), &inputs);
        }
        Ok(Transformed::new_transformed(node, changed))
    });
    sorted.data()
}

/// The operands of `expr` that it compares bit by bit.
fn compared(expr: &mut Expr) -> Vec<&mut Expr> {
    match expr {
        Expr::AggregateFunction(call) => {
            let call = &mut call.params;
            let distinct = call.distinct && call.order_by.is_empty();
            let values = call.args.iter_mut().filter(|_| distinct);
            values.chain(all_but_last(&mut call.order_by)).collect()
        }
        Expr::WindowFunction(call) => {
            let call = &mut call.params;
            let distinct = call.distinct;
            let values = call.args.iter_mut().filter(|_| distinct);
            let order = call.order_by.iter_mut().map(|key| &mut key.expr);
            values.chain(&mut call.partition_by).chain(order).collect()
        }
        Expr::ScalarFunction(call) if call.name() == "nullif" => call.args.iter_mut().collect(),
        Expr::Case(case) => match &mut case.expr {
            Some(operand) => {
                let cases = case.when_then_expr.iter_mut().map(|(when, _)| &mut **when);
                cases.chain([&mut **operand]).collect()
            }
            None => Vec::new(),
        },
        _ => Vec::new(),
    }
}

/// Rows that tie in the last key may come in any order.
fn all_but_last(keys: &mut [SortExpr]) -> impl Iterator<Item = &mut Expr> {
    keys.iter_mut().rev().skip(1).map(|key| &mut key.expr)
}

fn add_zero(values: Vec<&mut Expr>, inputs: &Inputs) -> bool {
    let mut changed = false;
    for value in values {
        let float = inputs.type_of(value).filter(|it| it.is_floating());
        if let Some(zero) = float.and_then(|it| ScalarValue::new_zero(&it).ok()) {
            *value = std::mem::take(value) + lit(zero);
            changed = true;
        }
    }
    changed
}
