//! DataFusion reads `4.2` as a `DOUBLE`. A `FLOAT` column is widened to meet it, and is then
//! 4.199999809. A `DECIMAL` meets it after a multiplication that makes 8.2 into 8.199999999999999.

use arrow::datatypes::DataType::{self, Float16, Float32, Float64};
use datafusion::common::tree_node::Transformed;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, LogicalPlan, Operator, cast, lit};

use super::operands::compared;
use crate::mends::rewriting::{Inputs, has, replaced, rewrite_parts};

fn double(expr: &Expr) -> Option<f64> {
    match expr.as_literal()? {
        ScalarValue::Float64(value) => *value,
        _ => None,
    }
}

fn uncast<'a>(expr: &'a Expr, to: &DataType) -> Option<&'a Expr> {
    match expr {
        Expr::Cast(it) if it.field.data_type() == to => Some(&*it.expr),
        _ => None,
    }
}

/// The operands of a comparison or of `nullif`.
fn operands(expr: &mut Expr) -> Vec<&mut Expr> {
    match expr {
        Expr::ScalarFunction(call) => match call.name() == "nullif" {
            true => call.args.iter_mut().collect(),
            false => Vec::new(),
        },
        other => compared(other),
    }
}

/// Before coercion, a cast is one that the user wrote. A constant that faces one gets a cast too,
/// which keeps it a `DOUBLE`.
pub(super) fn keep_written_doubles(plan: LogicalPlan) -> Result<LogicalPlan> {
    let is_written = |part: &Expr| uncast(part, &Float64).is_some();
    rewrite_parts(plan, is_written, |mut expr, _| {
        let operands = operands(&mut expr);
        let changes = operands.iter().any(|it| has(it, is_written));
        for operand in operands {
            if changes && double(operand).is_some() {
                *operand = cast(std::mem::take(operand), Float64);
            }
        }
        Ok(Transformed::new_transformed(expr, changes))
    })
}

pub(super) fn fit_constants(plan: LogicalPlan) -> Result<LogicalPlan> {
    let concern = |part: &Expr| double(part).is_some();
    rewrite_parts(plan, concern, |mut expr, inputs| {
        if fit_to_float(&mut expr, inputs) {
            return Ok(Transformed::yes(expr));
        }
        let decimal = as_decimal(&expr);
        Ok(replaced(expr, decimal))
    })
}

/// The `FLOAT` that is written as `value` is, if there is one.
fn as_float(value: f64) -> Option<f32> {
    let float = value as f32;
    (f64::from(float) == value || float.to_string().parse::<f64>() == Ok(value)).then_some(float)
}

/// Whether the values of `expr`, a `DOUBLE`, are all those of a `FLOAT`.
fn holds_floats(expr: &Expr, inputs: &Inputs) -> bool {
    match expr {
        Expr::ScalarFunction(call) => {
            ["coalesce", "greatest", "least", "nullif", "nvl"].contains(&call.name())
                && call.args.iter().any(|it| holds_floats(it, inputs))
                && (call.args.iter()).all(|it| {
                    let is_float = |value| f64::from(value as f32) == value;
                    double(it).is_some_and(is_float) || holds_floats(it, inputs)
                })
        }
        other => uncast(other, &Float64)
            .is_some_and(|it| matches!(inputs.type_of(it), Some(Float16 | Float32))),
    }
}

fn fit_to_float(expr: &mut Expr, inputs: &Inputs) -> bool {
    let keeps_type = matches!(expr, Expr::ScalarFunction(_));
    let operands = operands(expr);
    if !operands.iter().any(|it| holds_floats(it, inputs)) {
        return false;
    }
    let narrowed = |operand: &Expr| match double(operand) {
        Some(value) => as_float(value).map(lit),
        None => {
            (uncast(operand, &Float64).cloned()).filter(|it| inputs.type_of(it) == Some(Float32))
        }
    };
    // Without its cast, the column can be tested in its encoded form.
    let narrows = !keeps_type && operands.iter().all(|it| narrowed(it).is_some());
    for operand in operands {
        let fitted = match narrows {
            true => narrowed(operand),
            false => (double(operand).and_then(as_float)).map(|it| lit(f64::from(it))),
        };
        if let Some(fitted) = fitted {
            *operand = fitted;
        }
    }
    true
}

/// A constant that is cast to a decimal, by way of its digits.
fn as_decimal(expr: &Expr) -> Option<Expr> {
    let Expr::Cast(it) = expr else {
        return None;
    };
    let target = Some(it.field.data_type()).filter(|it| it.is_decimal())?;
    let value = match double(&it.expr) {
        Some(value) => value,
        // Only 15 digits of a computed value are sure to be right.
        None => format!("{:.14e}", computed(&it.expr)?).parse().ok()?,
    };
    let digits = ScalarValue::from(value.to_string());
    digits.cast_to(target).ok().map(lit)
}

#[recursive::recursive]
fn computed(expr: &Expr) -> Option<f64> {
    let Expr::BinaryExpr(it) = expr else {
        return match uncast(expr, &Float64).unwrap_or(expr).as_literal()? {
            ScalarValue::Float64(value) => *value,
            ScalarValue::Int64(value) if expr.as_literal().is_none() => Some((*value)? as f64),
            _ => None,
        };
    };
    let (left, right) = (computed(&it.left)?, computed(&it.right)?);
    match it.op {
        Operator::Plus => Some(left + right),
        Operator::Minus => Some(left - right),
        Operator::Multiply => Some(left * right),
        _ => None,
    }
}
