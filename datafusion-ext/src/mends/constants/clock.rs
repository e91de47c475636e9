//! DataFusion refuses to compare times of day in different units, so also a column in microseconds
//! with `TIME '10:00'`, and a duration with `'30 days'`. It cuts a text to the column's unit.

use std::sync::Arc;

use arrow::datatypes::{DataType, IntervalUnit, TimeUnit};
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, ExprSchema, Result};
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, cast};
use datafusion::sql::sqlparser::ast::BinaryOperator;

use super::operands::compared;
use crate::mends::rewriting::rewrite_parts;

pub(super) fn install(builder: &mut SessionStateBuilder) {
    let planners = builder.expr_planners().get_or_insert_default();
    planners.insert(0, Arc::new(AlignTimes));
}

/// The analyzer would be too late for an operator in a select list, whose type is needed at once.
#[derive(Debug)]
struct AlignTimes;

impl ExprPlanner for AlignTimes {
    fn plan_binary_op(
        &self,
        mut expr: RawBinaryExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawBinaryExpr>> {
        use BinaryOperator::{Eq, Gt, GtEq, Lt, LtEq, NotEq, Spaceship};
        if matches!(expr.op, Eq | NotEq | Lt | LtEq | Gt | GtEq | Spaceship) {
            align(vec![&mut expr.left, &mut expr.right], schema);
        }
        Ok(PlannerResult::Original(expr))
    }
}

/// The same for `BETWEEN`, `IN`, `CASE` and `IS DISTINCT FROM`.
pub(super) fn align_all(plan: LogicalPlan) -> Result<LogicalPlan> {
    let is_time = |it: &DataType| is_clock(it) || matches!(it, DataType::Duration(_));
    let mut has_times = false;
    plan.apply_with_subqueries(|node| {
        has_times |= (node.schema().fields().iter()).any(|field| is_time(field.data_type()));
        Ok(datafusion::common::tree_node::TreeNodeRecursion::Continue)
    })?;
    if !has_times {
        return Ok(plan);
    }
    rewrite_parts(
        plan,
        |_| true,
        |mut expr, inputs| {
            let changed = align(compared(&mut expr), inputs);
            Ok(Transformed::new_transformed(expr, changed))
        },
    )
}

fn is_clock(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Time32(_) | DataType::Time64(_))
}

/// Gives `operands` a type that holds them all. The casts of columns are taken off again later.
fn align(operands: Vec<&mut Expr>, schema: &dyn ExprSchema) -> bool {
    let type_of = |operand: &&mut Expr| operand.get_type(schema).unwrap_or(DataType::Null);
    let types: Vec<_> = operands.iter().map(type_of).collect();
    let is_duration = |it: &DataType| matches!(it, DataType::Duration(_));
    let common = match &types[..] {
        [first, others @ ..] if others.iter().all(|other| other == first) => return false,
        all if all.iter().any(is_clock) => DataType::Time64(TimeUnit::Nanosecond),
        all if all.iter().any(is_duration) => DataType::Interval(IntervalUnit::MonthDayNano),
        _ => return false,
    };
    let mut changed = false;
    for (operand, data_type) in operands.into_iter().zip(types) {
        if data_type != common && (is_clock(&data_type) || data_type.is_string()) {
            *operand = cast(std::mem::take(operand), common.clone());
            changed = true;
        }
    }
    changed
}
