//! Keeps a condition above an aggregate or a window where DataFusion would apply it too early.
//!
//! It moves a condition below them if it names no column but their keys, which is so of one that
//! names no column at all. But a total has a row even when its input has none, so
//! `HAVING (SELECT ...) > 100` must not empty the input. And `random() < 0.5` must pick among
//! groups, not among their rows. It also finds the keys by name, so it takes a window that is
//! partitioned by `CAST(ts AS DATE)` to be partitioned by `ts`.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{Column, Result};
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, Filter, LogicalPlan, Window};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use super::node_rule::without_casts;

/// Wraps DataFusion's rule that pushes filters down.
#[derive(Debug)]
pub(super) struct HoldFilters(pub Arc<dyn OptimizerRule + Send + Sync>);

impl OptimizerRule for HoldFilters {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        self.0.apply_order()
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        // The rule merges a stack of filters, and moves them as one.
        let (mut conditions, mut below) = (Vec::new(), &plan);
        while let LogicalPlan::Filter(filter) = below {
            conditions.splice(..0, split_conjunction(&filter.predicate));
            below = &filter.input;
        }
        let (held, free): (Vec<_>, Vec<_>) = match below {
            _ if conditions.is_empty() => return self.0.rewrite(plan, config),
            LogicalPlan::Aggregate(it)
                if matches!(it.group_expr[..], [] | [Expr::GroupingSet(_)]) =>
            {
                return Ok(Transformed::no(plan));
            }
            LogicalPlan::Window(window) => {
                let casts = cast_partition_keys(window);
                let is_held = |it: &Expr| {
                    it.is_volatile() || it.column_refs().into_iter().any(|it| casts.contains(it))
                };
                conditions.into_iter().cloned().partition(is_held)
            }
            LogicalPlan::Aggregate(_) | LogicalPlan::Unnest(_) => {
                conditions.into_iter().cloned().partition(Expr::is_volatile)
            }
            _ => return self.0.rewrite(plan, config),
        };
        let filter =
            |condition, input| Filter::try_new(condition, Arc::new(input)).map(LogicalPlan::Filter);
        match (conjunction(held), conjunction(free)) {
            (None, _) => self.0.rewrite(plan, config),
            (Some(_), None) => Ok(Transformed::no(plan)),
            (Some(held), Some(free)) => {
                filter(held, filter(free, below.clone())?).map(Transformed::yes)
            }
        }
    }
}

/// The columns that the window's computed partition keys are named like.
fn cast_partition_keys(window: &Window) -> Vec<Column> {
    let keys = window
        .window_expr
        .iter()
        .flat_map(|call| match without_casts(call) {
            Expr::WindowFunction(call) => &call.params.partition_by[..],
            _ => &[],
        });
    let computed = keys
        .filter(|key| key.try_as_col().is_none())
        .map(Expr::qualified_name);
    computed
        .map(|(relation, name)| Column::new(relation, name))
        .collect()
}
