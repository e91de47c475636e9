//! Makes an outer join inner where a join above it drops the rows that it fills with nulls.
//!
//! In `sales LEFT JOIN returns USING (id) JOIN reasons ON returns.reason = reasons.id`, a sale with no
//! return has no reason either. As an inner join it can be reordered, and runtime filters pass it.
//! DataFusion does this for a `WHERE`, but not for the keys of a join.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{Column, JoinType, NullEquality, Result};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::OptimizerConfig;
use datafusion::optimizer::eliminate_outer_join::eliminate_outer;

use crate::base::options::HangarOptions;
use crate::mends::NodeRule;

pub(super) const RULE: NodeRule = NodeRule("hangar_outer_joins", tighten_inputs);

fn tighten_inputs(
    mut node: LogicalPlan,
    config: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    use JoinType::{Inner, Left, LeftAnti, LeftSemi, Right, RightAnti, RightSemi};
    let mut changed = false;
    if let LogicalPlan::Join(join) = &mut node
        && join.null_equality == NullEquality::NullEqualsNothing
        && !join.null_aware
        && HangarOptions::of(&config.options()).accelerate
    {
        let both = matches!(join.join_type, Inner | LeftSemi | RightSemi);
        let drops_left = both || matches!(join.join_type, Right | RightAnti);
        let drops_right = both || matches!(join.join_type, Left | LeftAnti);
        for (left_key, right_key) in &join.on {
            let sides = [
                (drops_left, left_key, &mut join.left),
                (drops_right, right_key, &mut join.right),
            ];
            for (drops_nulls, key, input) in sides {
                let key = key.try_as_col().filter(|_| drops_nulls);
                if let Some(tighter) = key.and_then(|key| without_nulls_in(input, key)) {
                    (*input, changed) = (Arc::new(tighter), true);
                }
            }
        }
    }
    Ok(Transformed::new_transformed(node, changed))
}

/// `plan` with fewer outer joins, if rows in which `column` is null may be left out.
#[recursive::recursive]
fn without_nulls_in(plan: &LogicalPlan, column: &Column) -> Option<LogicalPlan> {
    let position = plan.schema().maybe_index_of_column(column)?;
    match plan {
        LogicalPlan::Projection(projection) => {
            let source = match &projection.expr[position] {
                Expr::Alias(alias) => alias.expr.try_as_col()?,
                other => other.try_as_col()?,
            };
            let input = Arc::new(without_nulls_in(&projection.input, source)?);
            let mut projection = projection.clone();
            projection.input = input;
            Some(LogicalPlan::Projection(projection))
        }
        LogicalPlan::SubqueryAlias(alias) => {
            let source = Column::from(alias.input.schema().qualified_field(position));
            let input = Arc::new(without_nulls_in(&alias.input, &source)?);
            let mut alias = alias.clone();
            alias.input = input;
            Some(LogicalPlan::SubqueryAlias(alias))
        }
        LogicalPlan::Join(join)
            if join.join_type.is_outer() || join.join_type == JoinType::Inner =>
        {
            let is_left = position < join.left.schema().fields().len();
            let kind = eliminate_outer(join.join_type, is_left, !is_left);
            let input = without_nulls_in(if is_left { &join.left } else { &join.right }, column);
            (kind != join.join_type || input.is_some()).then(|| {
                let mut join = join.clone();
                join.join_type = kind;
                let side = if is_left {
                    &mut join.left
                } else {
                    &mut join.right
                };
                *side = input.map_or_else(|| Arc::clone(side), Arc::new);
                LogicalPlan::Join(join)
            })
        }
        _ => None,
    }
}
