//! DataFusion's rewrites move an expression that can fail, such as a division, to where it sees
//! rows that the query excludes. These mends keep it behind its *guards*: the `CASE`, the earlier
//! conditions and the joins that remove those rows.
//!
//! | Module | When | Keeps |
//! |---|---|---|
//! | [`written`] | Analysis | `CASE`, `FILTER` and correlated conditions as guards |
//! | [`folding`] | Optimization | A bad constant from failing where no row gets to it |
//! | [`pushdown`] | Optimization | A condition above the joins and conditions that guard it |
//! | [`lazy`], [`join_keys`] | After it | `AND`, `OR` and join keys from evaluating too much |
//! | [`fences`] | Physical optimization | All of that from being undone |

mod fences;
mod folding;
mod hint;
mod join_keys;
mod lazy;
mod pushdown;
mod risk;
mod written;

use datafusion::common::Result;
use datafusion::common::tree_node::TransformedResult;
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::LogicalPlan;

pub(crate) use self::hint::{hint, inside_hint};
pub(crate) use self::lazy::lazy_expr;
pub(crate) use self::risk::{can_raise, may_fail};
pub(crate) use self::written::PASS;
use super::internal::register;

pub(super) fn install(builder: &mut SessionStateBuilder) {
    register(builder, &hint::HINT);
    PASS.install_before(builder, None);
    folding::install(builder);
    pushdown::install(builder);
    fences::install(builder);
}

/// The last step for an optimized plan. Any earlier, it would hide conditions from the optimizer.
pub(crate) fn guard_optimized(plan: LogicalPlan) -> Result<LogicalPlan> {
    let guard = |node| join_keys::soften(node)?.transform_data(lazy::lazy_node);
    plan.transform_up_with_subqueries(guard).data()
}
