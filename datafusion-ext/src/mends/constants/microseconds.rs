//! DataFusion's `TIMESTAMP` is in nanoseconds, which hold only the years 1677 to 2262, and it casts
//! dates, texts and coarser timestamps to that. Microseconds hold every year that is in use.

use std::sync::Arc;

use arrow::compute::kernels::cast_utils::string_to_datetime;
use arrow::datatypes::DataType::{self, Date32, Date64, Null, Timestamp};
use arrow::datatypes::TimeUnit::{Microsecond, Nanosecond};
use chrono::Utc;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, Operator, Projection, Subquery, Values, binary_expr,
    cast, lit, try_cast,
};

use super::ticks::{SECOND, in_nanos};
use crate::mends::rewriting::{Inputs, has, rewrite_node};

fn cast_parts(expr: &Expr) -> Option<(&Expr, &DataType)> {
    match expr {
        Expr::Cast(it) => Some((&*it.expr, it.field.data_type())),
        Expr::TryCast(it) => Some((&*it.expr, it.field.data_type())),
        _ => None,
    }
}

/// The instant or span of a constant, leaving aside its time zone.
fn constant_nanos(expr: &Expr) -> Option<i128> {
    if let Some((operand, Date32 | Date64 | Timestamp(..))) = cast_parts(expr) {
        return constant_nanos(operand);
    }
    let value = expr.as_literal()?;
    let Some(text) = value.try_as_str() else {
        return in_nanos(value);
    };
    let instant = string_to_datetime(&Utc, text?).ok()?;
    Some(i128::from(instant.timestamp()) * SECOND + i128::from(instant.timestamp_subsec_nanos()))
}

/// What `expr` casts to a timestamp in nanoseconds.
pub(crate) fn cast_to_nanos(expr: &Expr) -> Option<&Expr> {
    let (operand, target) = cast_parts(expr)?;
    matches!(target, Timestamp(Nanosecond, _)).then_some(operand)
}

/// Whether `expr` casts a constant to nanoseconds, which cannot hold it.
pub(super) fn is_far(expr: &Expr) -> bool {
    let nanos = cast_to_nanos(expr).and_then(constant_nanos);
    nanos.is_some_and(|nanos| i64::try_from(nanos).is_err())
}

/// `expr`, which is in nanoseconds, computed in microseconds. `None` if that could lose some.
#[recursive::recursive]
pub(super) fn in_micros(expr: &Expr, inputs: &Inputs) -> Option<Expr> {
    let is_whole = |constant: &Expr| constant_nanos(constant).is_some_and(|it| it % 1000 == 0);
    if let Some((operand, target)) = cast_parts(expr) {
        let Timestamp(Nanosecond, zone) = target else {
            return None;
        };
        let operand = match inputs.type_of(operand)? {
            Timestamp(Nanosecond, _) => in_micros(operand, inputs)?,
            Timestamp(..) | Date32 | Date64 | Null => operand.clone(),
            text if text.is_string() && (is_whole(operand) || is_far(expr)) => operand.clone(),
            _ => return None,
        };
        let target = Timestamp(Microsecond, zone.clone());
        return Some(match expr {
            Expr::Cast(_) => cast(operand, target),
            _ => try_cast(operand, target),
        });
    }
    let mut narrowed = match expr {
        Expr::Literal(ScalarValue::TimestampNanosecond(nanos, zone), _) => {
            let micros = ScalarValue::TimestampMicrosecond(nanos.map(|it| it / 1000), zone.clone());
            return (nanos.unwrap_or(0) % 1000 == 0).then(|| lit(micros));
        }
        Expr::BinaryExpr(it) if matches!(it.op, Operator::Plus | Operator::Minus) => {
            let right = match inputs.type_of(&it.right)? {
                DataType::Interval(_) if is_whole(&it.right) => Expr::clone(&it.right),
                _ => in_micros(&it.right, inputs)?,
            };
            return Some(binary_expr(in_micros(&it.left, inputs)?, it.op, right));
        }
        Expr::ScalarSubquery(subquery) => {
            return subquery_in_micros(subquery).map(Expr::ScalarSubquery);
        }
        Expr::Alias(alias) => return in_micros(&alias.expr, inputs),
        Expr::ScalarFunction(_) | Expr::Case(_) => expr.clone(),
        _ => return None,
    };
    let values: Vec<&mut Expr> = match &mut narrowed {
        Expr::Case(case) => {
            let thens = case.when_then_expr.iter_mut().map(|(_, then)| then);
            thens
                .chain(&mut case.else_expr)
                .map(|it| &mut **it)
                .collect()
        }
        Expr::ScalarFunction(call) => match (call.func.name(), &mut call.args[..]) {
            ("coalesce" | "greatest" | "least" | "nullif", all) => all.iter_mut().collect(),
            ("date_trunc", [_, value]) => vec![value],
            ("date_bin", [stride, value, origin @ ..])
                if is_whole(stride) && origin.iter().all(is_whole) =>
            {
                vec![value]
            }
            _ => return None,
        },
        _ => return None,
    };
    for value in values {
        *value = in_micros(value, inputs)?;
    }
    Some(narrowed)
}

/// The same, but `now()` may lose its nanoseconds to a column that needs the room.
pub(super) fn in_micros_beside_now(expr: &Expr, inputs: &Inputs) -> Option<Expr> {
    let cut = |part: Expr| {
        let is_now = matches!(&part, Expr::ScalarFunction(call) if call.name() == "now");
        Ok(match is_now.then(|| inputs.type_of(&part)).flatten() {
            Some(Timestamp(unit, zone)) => {
                let micros = cast(part, Timestamp(Microsecond, zone.clone()));
                Transformed::yes(cast(micros, Timestamp(unit, zone)))
            }
            _ => Transformed::no(part),
        })
    };
    match expr.any_column_refs() {
        true => in_micros(&expr.clone().transform_up(cut).ok()?.data, inputs),
        false => in_micros(expr, inputs),
    }
}

/// Coercion casts the result of a subquery inside it.
pub(super) fn subquery_in_micros(subquery: &Subquery) -> Option<Subquery> {
    let LogicalPlan::Projection(projection) = &*subquery.subquery else {
        return None;
    };
    let value = in_micros(projection.expr.first()?, &Inputs::of(&subquery.subquery))?;
    let projection = Projection::try_new(vec![value], Arc::clone(&projection.input)).ok()?;
    Some(subquery.with_plan(Arc::new(LogicalPlan::Projection(projection))))
}

/// Computes in microseconds what has a far value in it, which changes its type. `is_far` is given
/// the inputs of a node and a part of one of its expressions.
pub(crate) fn hold_far(
    plan: LogicalPlan,
    is_far: &dyn Fn(&[&LogicalPlan], &Expr) -> bool,
) -> Result<LogicalPlan> {
    let hold = |node: LogicalPlan| {
        let sources: Vec<_> = node.inputs().into_iter().cloned().collect();
        let sources: Vec<_> = sources.iter().collect();
        let is_far = |expr: &Expr| is_far(&sources, expr);
        rewrite_node(node, is_far, |expr, inputs| {
            expr.transform_down(|part| {
                let held = has(&part, is_far).then(|| in_micros_beside_now(&part, inputs));
                Ok(match held.flatten() {
                    Some(held) => Transformed::new(held, true, TreeNodeRecursion::Jump),
                    None => Transformed::no(part),
                })
            })
        })
    };
    let held = plan.transform_up_with_subqueries(|node| match node {
        LogicalPlan::Values(values) => hold_in_values(values),
        LogicalPlan::Dml(ref insert) => {
            let (table, rows) = (insert.target.schema(), insert.input.schema());
            let mut columns = table.fields().iter().zip(rows.fields());
            match columns.find(|(column, value)| {
                matches!(
                    (column.data_type(), value.data_type()),
                    (Timestamp(Nanosecond, _), Timestamp(Microsecond, _))
                )
            }) {
                Some((column, _)) => plan_err!(
                    "overflow: {} is in nanoseconds, which hold only the years 1677 to 2262",
                    column.name()
                ),
                None => Ok(Transformed::no(node)),
            }
        }
        other => hold(other)?.map_data(LogicalPlan::recompute_schema),
    });
    held.data()
}

/// All rows of a column must change together.
fn hold_in_values(mut list: Values) -> Result<Transformed<LogicalPlan>> {
    let (inputs, mut changed) = (Inputs::default(), false);
    for column in 0..list.schema.fields().len() {
        if list.values.iter().any(|row| has(&row[column], is_far)) {
            for cell in list.values.iter_mut().map(|row| &mut row[column]) {
                if let Some(held) = in_micros(cell, &inputs) {
                    (*cell, changed) = (held, true);
                }
            }
        }
    }
    Ok(match changed {
        true => Transformed::yes(LogicalPlanBuilder::values(list.values)?.build()?),
        false => Transformed::no(LogicalPlan::Values(list)),
    })
}
