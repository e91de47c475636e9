//! Keeps outer joins from DataFusion's piecewise merge join, which loses their unmatched rows
//! (DataFusion issue 24335).
//!
//! That join is off by default. When it is on, it takes a join whose whole condition is one `<` or
//! `>`, and panics if a side of that names no column. `(a < b) IS TRUE` gets a nested loop.

use datafusion::common::tree_node::Transformed;
use datafusion::common::{JoinType, Result};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::OptimizerConfig;

/// Runs last, as simplifying would undo it.
pub(super) fn mend(
    mut node: LogicalPlan,
    config: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    if let LogicalPlan::Join(join) = &mut node
        && join.on.is_empty()
        && config.options().optimizer.enable_piecewise_merge_join
        && let Some(Expr::BinaryExpr(test)) = &join.filter
        && !(join.join_type == JoinType::Inner
            && test.left.any_column_refs()
            && test.right.any_column_refs())
    {
        join.filter = join.filter.take().map(Expr::is_true);
        return Ok(Transformed::yes(node));
    }
    Ok(Transformed::no(node))
}
