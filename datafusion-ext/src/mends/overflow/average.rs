//! `avg` adds durations in 64 bits, which a million spans of three hours overflow in nanoseconds.
//! Here it adds them as decimals, and a projection turns the average into a duration again.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::functions_aggregate::average::Avg;
use datafusion::logical_expr::{
    AggregateUDF, Expr, LogicalPlan, Projection, WindowFunctionDefinition, cast,
};

use crate::mends::rewriting::{Inputs, plan_has, rewrite_node};

pub(super) fn widen(plan: LogicalPlan) -> Result<LogicalPlan> {
    if !plan_has(&plan, is_average) {
        return Ok(plan);
    }
    plan.transform_up_with_subqueries(widen_node).data()
}

fn is_average(expr: &Expr) -> bool {
    let is_stock = |function: &AggregateUDF| function.inner().is::<Avg>();
    match expr {
        Expr::AggregateFunction(call) => is_stock(&call.func),
        Expr::WindowFunction(call) => {
            matches!(&call.fun, WindowFunctionDefinition::AggregateUDF(it) if is_stock(it))
        }
        _ => false,
    }
}

fn widen_node(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let is_duration = |data_type: &DataType| matches!(data_type, DataType::Duration(_));
    let before = Arc::clone(node.schema());
    if !before.fields().iter().any(|it| is_duration(it.data_type())) {
        return Ok(Transformed::no(node));
    }
    let as_decimal = |mut expr: Expr, inputs: &Inputs| {
        let widens = is_average(&expr) && inputs.type_of(&expr).as_ref().is_some_and(is_duration);
        let arguments = match &mut expr {
            Expr::AggregateFunction(call) if widens => &mut call.params.args,
            Expr::WindowFunction(call) if widens => &mut call.params.args,
            _ => return Ok(Transformed::no(expr)),
        };
        for argument in arguments {
            let ticks = cast(std::mem::take(argument), DataType::Int64);
            *argument = cast(ticks, DataType::Decimal128(19, 0));
        }
        Ok(Transformed::yes(expr))
    };
    let widened = rewrite_node(node, is_average, |expr, inputs| {
        expr.transform_up(|part| as_decimal(part, inputs))
    })?;
    if !widened.transformed {
        return Ok(widened);
    }
    let node = widened.data.recompute_schema()?;
    let columns = (before.iter().zip(node.schema().fields())).map(|((table, was), now)| {
        let column = Expr::from((table, was));
        match was.data_type() == now.data_type() {
            true => column,
            false => cast(cast(column, DataType::Int64), was.data_type().clone())
                .alias_qualified(table.cloned(), was.name()),
        }
    });
    let projection = Projection::try_new(columns.collect(), Arc::new(node))?;
    Ok(Transformed::yes(LogicalPlan::Projection(projection)))
}
