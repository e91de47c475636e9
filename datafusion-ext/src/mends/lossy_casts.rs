//! DataFusion drops a cast from a comparison with a constant even if the cast changes values. So
//! `CAST(price AS INT) = 2` misses 2.50, and `TRY_CAST(n AS TINYINT) > 3` is true of 1000.
//! To skip files, it takes any cast to keep order, though -1, 0 and 1 are true, false and true.
//!
//! Such a cast is put inside `nullif(…, NULL)`, which returns it unchanged and hides it.

use arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{Result, ScalarValue};
use datafusion::functions::core::expr_fn::nullif;
use datafusion::logical_expr::{Expr, LogicalPlan, lit};

use super::rewriting::{Inputs, Pass, rewrite_parts};

pub(super) const PASS: Pass = Pass {
    name: "hangar_lossy_casts",
    run: hide_casts,
};

fn hide_casts(plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
    let is_cast = |expr: &Expr| matches!(expr, Expr::Cast(_) | Expr::TryCast(_));
    rewrite_parts(plan, is_cast, |expr, inputs| {
        let Some(target) = lossy_target(&expr, inputs) else {
            return Ok(Transformed::no(expr));
        };
        let null = lit(ScalarValue::try_from(target)?);
        Ok(Transformed::yes(nullif(expr, null)))
    })
}

fn lossy_target<'a>(expr: &'a Expr, inputs: &Inputs) -> Option<&'a DataType> {
    let (value, to, gives_nulls) = match expr {
        Expr::Cast(cast) => (&cast.expr, cast.field.data_type(), false),
        Expr::TryCast(cast) => (&cast.expr, cast.field.data_type(), true),
        _ => return None,
    };
    let from = inputs.type_of(value)?;
    let loses_order = match to {
        DataType::Boolean => from.is_numeric() || from.is_string(),
        DataType::Time32(_) | DataType::Time64(_) => matches!(from, DataType::Timestamp(..)),
        _ => false,
    };
    if loses_order {
        return Some(to);
    }
    let rounds = scale(to)? < scale(&from)?;
    (rounds || (gives_nulls && from != *to)).then_some(to)
}

fn scale(number: &DataType) -> Option<i8> {
    use DataType::{Decimal32, Decimal64, Decimal128};
    match number {
        Decimal32(_, scale) | Decimal64(_, scale) | Decimal128(_, scale) => Some(*scale),
        other => other.is_integer().then_some(0),
    }
}
