//! Stops DataFusion from dropping a projection that looks like the one below it.
//!
//! It merges `SELECT a + 1 AS a FROM (SELECT a + 1 AS a ...)` into one `a + 1`, because the two
//! lists of expressions are equal. A second alias, which changes no name, makes them differ.

use std::mem;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};
use datafusion::optimizer::OptimizerConfig;

/// Runs right before projections are merged.
pub(super) fn mend(
    mut node: LogicalPlan,
    config: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    if let LogicalPlan::Projection(upper) = &mut node
        && let LogicalPlan::Projection(lower) = &*upper.input
        && let Some(at) = redefined_column(lower)
        && let LogicalPlan::Projection(lower) = Arc::make_mut(&mut upper.input)
        && let Expr::Alias(alias) = &mut lower.expr[at]
    {
        let unique = config.alias_generator().next("__redefined");
        *alias.expr = mem::take(&mut *alias.expr).alias(unique);
        return Ok(Transformed::yes(node));
    }
    Ok(Transformed::no(node))
}

/// The first output that takes the very name of an input, unless it has its second alias already.
fn redefined_column(projection: &Projection) -> Option<usize> {
    let inputs = projection.input.schema();
    let (at, value) = projection.expr.iter().enumerate().find_map(|(at, expr)| {
        let Expr::Alias(alias) = expr else {
            return None;
        };
        let same = inputs
            .iter()
            .any(|(table, field)| table == alias.relation.as_ref() && *field.name() == alias.name);
        same.then_some((at, &*alias.expr))
    })?;
    (!matches!(value, Expr::Alias(inner) if inner.name.starts_with("__redefined"))).then_some(at)
}
