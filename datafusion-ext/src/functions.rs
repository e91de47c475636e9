//! What Hangar must know of DataFusion's built-in functions.

use datafusion::logical_expr::ScalarUDF;

/// Whether the function deals in the name or the metadata of its argument. Neither survives the
/// way to another node, or the rewriting of a query over a cached result.
pub(crate) fn looks_beyond_values(function: &ScalarUDF) -> bool {
    ["arrow_field", "arrow_metadata", "with_metadata"].contains(&function.name())
}
