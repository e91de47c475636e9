//! Makes `IN` find `-0.0` equal to `0.0`, as `=` does. DataFusion looks in a list by a float's bits.

use arrow::datatypes::DataType;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::utils::{disjunction, merge_schema};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, lit};
use datafusion::optimizer::OptimizerConfig;

use super::node_rule::{any_expr, rewrite_exprs};

/// Runs before constants are folded, and again after, since a chain of `OR` can become a list.
pub(super) fn mend(node: LogicalPlan, _: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
    if !any_expr(&node, &|expr| matches!(expr, Expr::InList(_)))? {
        return Ok(Transformed::no(node));
    }
    let mut schema = merge_schema(&node.inputs());
    schema.merge(node.schema());
    rewrite_exprs(node, &mut |expr| match expr {
        Expr::InList(test)
            if test
                .list
                .first()
                .is_some_and(|it| it.get_type(&schema).is_ok_and(is_float)) =>
        {
            with_both_zeros(test).map(Transformed::yes)
        }
        other => Ok(Transformed::no(other)),
    })
}

fn is_float(data_type: DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => values.is_floating(),
        other => other.is_floating(),
    }
}

fn with_both_zeros(mut test: InList) -> Result<Expr> {
    let Some(values) = test.list.iter().map(constant).collect::<Option<Vec<_>>>() else {
        let equalities = test
            .list
            .into_iter()
            .map(|item| (*test.expr).clone().eq(item));
        let any = disjunction(equalities).unwrap_or_else(|| lit(false));
        return Ok(if test.negated {
            Expr::Not(any.into())
        } else {
            any
        });
    };
    let as_double = |value: &ScalarValue| match value.cast_to(&DataType::Float64) {
        Ok(ScalarValue::Float64(double)) => double,
        _ => None,
    };
    let zeros: Vec<_> = values
        .iter()
        .filter_map(as_double)
        .filter(|it| *it == 0.0)
        .collect();
    if let Some(zero) = zeros.first()
        && zeros.iter().all(|it| it.to_bits() == zero.to_bits())
    {
        let other = ScalarValue::from(-zero).cast_to(&values[0].data_type())?;
        test.list.push(lit(other));
    }
    Ok(Expr::InList(test))
}

fn constant(expr: &Expr) -> Option<ScalarValue> {
    match expr {
        Expr::Literal(value, _) => Some(value.clone()),
        Expr::Cast(cast) => constant(&cast.expr)?.cast_to(cast.field.data_type()).ok(),
        Expr::Negative(value) => constant(value)?.arithmetic_negate().ok(),
        _ => None,
    }
}
