//! Questions that several layers ask about DataFusion's expressions.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::ScalarValue::{Float32, Float64};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::logical_expr::{Operator, ScalarUDF};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::{BinaryExpr, Column, Literal};

/// The position that `expr` refers to, if it is just a column.
pub(crate) fn position(expr: &PhysicalExprRef) -> Option<usize> {
    expr.downcast_ref::<Column>().map(Column::index)
}

/// `expr` with each column replaced.
pub(crate) fn remap(
    expr: &PhysicalExprRef,
    replace: impl Fn(&Column) -> Result<Column>,
) -> Result<PhysicalExprRef> {
    let replaced = Arc::clone(expr).transform_up(|part| match part.downcast_ref::<Column>() {
        Some(column) => Ok(Transformed::yes(
            Arc::new(replace(column)?) as PhysicalExprRef
        )),
        None => Ok(Transformed::no(part)),
    });
    replaced.data()
}

/// `x` for the `x + 0.0` by which floats are sorted, which compares with any value as `x` does.
pub(crate) fn without_zero(expr: &PhysicalExprRef) -> &PhysicalExprRef {
    let is_zero = |it: &Literal| matches!(it.value(), Float32(Some(0.0)) | Float64(Some(0.0)));
    match expr.downcast_ref::<BinaryExpr>() {
        Some(sum)
            if *sum.op() == Operator::Plus && sum.right().downcast_ref().is_some_and(is_zero) =>
        {
            sum.left()
        }
        _ => expr,
    }
}

/// Whether the function deals in the name or the metadata of its argument. Neither survives the
/// way to another node, or the rewriting of a query over a cached result.
pub(crate) fn looks_beyond_values(function: &ScalarUDF) -> bool {
    ["arrow_field", "arrow_metadata", "with_metadata"].contains(&function.name())
}
