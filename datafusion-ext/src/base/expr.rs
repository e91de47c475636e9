//! Questions that several layers ask about DataFusion's expressions.

use datafusion::logical_expr::ScalarUDF;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::Column;

/// The position that `expr` refers to, if it is just a column.
pub(crate) fn position(expr: &PhysicalExprRef) -> Option<usize> {
    expr.downcast_ref::<Column>().map(Column::index)
}

/// Whether the function deals in the name or the metadata of its argument. Neither survives the
/// way to another node, or the rewriting of a query over a cached result.
pub(crate) fn looks_beyond_values(function: &ScalarUDF) -> bool {
    ["arrow_field", "arrow_metadata", "with_metadata"].contains(&function.name())
}
