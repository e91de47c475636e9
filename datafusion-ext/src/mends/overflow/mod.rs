//! DataFusion lets integers wrap around: `50000::INT * 50000::INT` is negative, and so is a `sum`
//! of large values (apache/datafusion#3520, #17539). Here they fail with "overflow".
//!
//! The operators become functions before any constant is folded. DataFusion's own flag for checked
//! arithmetic would not do: folding ignores it, and it is lost on the way to a worker.

mod arithmetic;
mod average;
mod ranges;
mod sum;
mod total;

use arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::Transformed;
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::binary::BinaryTypeCoercer;
use datafusion::logical_expr::{Expr, LogicalPlan, Operator, WindowFunctionDefinition};

pub(crate) use self::arithmetic::{checked_operator, is_checked_negation, operation};
pub(crate) use self::ranges::{Range, Ranges};
pub(crate) use self::sum::is_checked as is_checked_sum;
pub(super) use self::sum::replace_stock as use_checked_sum;
pub(super) use self::total::digits;
use super::internal::register;
use super::rewriting::{Inputs, Pass, replaced, rewrite_parts};

pub(super) fn install(builder: &mut SessionStateBuilder) {
    for function in arithmetic::functions() {
        register(builder, function);
    }
    for function in builder.aggregate_functions().iter_mut().flatten() {
        sum::replace_stock(function);
    }
    let pass = Pass {
        name: "hangar_overflow",
        run: check_plan,
    };
    pass.install_before(builder, None);
}

fn check_plan(plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
    let concern = |expr: &Expr| match expr {
        Expr::AggregateFunction(call) => sum::is_stock(&call.func),
        Expr::Negative(_) | Expr::WindowFunction(_) => true,
        other => operation(other).is_some(),
    };
    rewrite_parts(average::widen(plan)?, concern, check)
}

/// `expr` with a check on its outermost operation, if that can overflow.
fn check(mut expr: Expr, inputs: &Inputs) -> Result<Transformed<Expr>> {
    // A `DataFrame` brings its own `sum`, and does not look for it in the session.
    let replaced_sum = match &mut expr {
        Expr::AggregateFunction(call) => sum::replace_stock(&mut call.func),
        Expr::WindowFunction(call) => match &mut call.fun {
            WindowFunctionDefinition::AggregateUDF(function) => sum::replace_stock(function),
            WindowFunctionDefinition::WindowUDF(_) => false,
        },
        _ => {
            let checked = checked(&expr, inputs);
            return Ok(replaced(expr, checked));
        }
    };
    Ok(Transformed::new_transformed(expr, replaced_sum))
}

/// The checked form of `expr`, unless its types show that it needs none.
fn checked(expr: &Expr, inputs: &Inputs) -> Option<Expr> {
    match expr {
        // The negation of a constant is checked already.
        Expr::Negative(operand) if operand.as_literal().is_none() => {
            let is_integer = inputs.type_of(operand)?.is_signed_integer();
            is_integer.then(|| arithmetic::call(None, vec![Expr::clone(operand)]))
        }
        Expr::BinaryExpr(_) => {
            let (left, operator, right) = operation(expr)?;
            let right_type = inputs.type_of(right)?;
            let may_overflow = match right_type.is_integer() {
                true => !Ranges::of_types(inputs).fits(left, operator, right)?,
                false if right_type.is_decimal() => {
                    may_need_more_digits(&inputs.type_of(left)?, operator, &right_type)?
                }
                false => false,
            };
            may_overflow
                .then(|| arithmetic::call(Some(operator), vec![left.clone(), right.clone()]))
        }
        _ => None,
    }
}

/// Arrow checks the 128 bits of a decimal but not its 38 digits, and prints only those.
fn may_need_more_digits(left: &DataType, operator: Operator, right: &DataType) -> Option<bool> {
    let result = BinaryTypeCoercer::new(left, &operator, right).get_result_type();
    let whole = |decimal: &DataType| digits(decimal).map(|(all, scale)| all - scale);
    let needed = match operator {
        Operator::Multiply => whole(left)? + whole(right)?,
        _ => whole(left)?.max(whole(right)?) + 1,
    };
    Some(needed > whole(&result.ok()?)?)
}
