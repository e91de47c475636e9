//! Turns subqueries into joins, ahead of DataFusion's own rules for that. Those have these faults:
//!
//! - `IN` is never null, except as a whole `NOT IN` condition on a column with no correlation. So
//!   `k NOT IN (…) OR …` keeps the rows whose `k` is null, and a correlated `NOT IN` loses rows.
//! - A correlated condition is lifted past a window, an `OFFSET` or a total, which then see other rows.
//! - Two columns of a subquery that have the same name are taken for one.
//! - `IN` and `EXISTS` work only in conditions.
//!
//! [`flat`] takes a subquery apart, and [`outer`] joins it to the rows of the query around it.
//! Other shapes are left to DataFusion where it is right, and are otherwise refused.

mod flat;
mod nullable;
mod outer;
mod refusals;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, Projection};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use self::outer::Outer;
use super::rewriting::node_has;

pub(super) fn install(builder: &mut SessionStateBuilder) {
    nullable::PASS.install_before(builder, Some("type_coercion"));
    let rules = &mut builder.optimizer().get_or_insert_default().rules;
    rules.retain(|rule| rule.name() != Subqueries.name());
    let stock = "decorrelate_predicate_subquery";
    if let Some(position) = rules.iter().position(|rule| rule.name() == stock) {
        rules.insert(position, Arc::new(Subqueries));
        rules.retain(|rule| rule.name() != "rewrite_set_comparison");
    }
}

#[derive(Debug)]
struct Subqueries;

impl OptimizerRule for Subqueries {
    fn name(&self) -> &str {
        "hangar_subqueries"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        node: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        use LogicalPlan::{Aggregate, Filter, Projection as Select};
        let input = match &node {
            Filter(_) | Select(_) | Aggregate(_) if node_has(&node, needs_a_join) => {
                node.inputs()[0].clone()
            }
            _ => return Ok(Transformed::no(node)),
        };
        let mut outer = Outer::new(input, config.alias_generator());
        let joined = match &node {
            Filter(filter) => {
                let mut conditions = Vec::new();
                for condition in split_conjunction(&filter.predicate) {
                    conditions.extend(outer.condition(condition.clone())?);
                }
                let Some(mut rows) = outer.joined() else {
                    return Ok(Transformed::no(node));
                };
                if let Some(condition) = conjunction(conditions) {
                    rows = LogicalPlanBuilder::from(rows).filter(condition)?.build()?;
                }
                match rows.schema().fields().len() == node.schema().fields().len() {
                    true => Some(rows),
                    false => Some(project(rows, columns(&node))?),
                }
            }
            Select(select) => {
                let values = named_values(&mut outer, &select.expr)?;
                outer.joined().map(|it| project(it, values)).transpose()?
            }
            Aggregate(aggregate) => {
                let calls = named_values(&mut outer, &aggregate.aggr_expr)?;
                let keys = match aggregate.group_expr.as_slice() {
                    sets @ [Expr::GroupingSet(_)] => sets.to_vec(),
                    keys => named_values(&mut outer, keys)?,
                };
                outer
                    .joined()
                    .map(|it| group(it, keys, calls))
                    .transpose()?
            }
            _ => None,
        };
        Ok(joined.map_or(Transformed::no(node), Transformed::yes))
    }
}

/// A scalar subquery with no correlation is run by itself.
fn needs_a_join(expr: &Expr) -> bool {
    match expr {
        Expr::ScalarSubquery(subquery) => !subquery.outer_ref_columns.is_empty(),
        Expr::Exists(_) | Expr::InSubquery(_) | Expr::SetComparison(_) => true,
        _ => false,
    }
}

fn named_values(outer: &mut Outer, exprs: &[Expr]) -> Result<Vec<Expr>> {
    let names = NamePreserver::new_for_projection();
    let named = |expr: &Expr| Ok(names.save(expr).restore(outer.value(expr.clone())?));
    exprs.iter().map(named).collect()
}

fn columns(plan: &LogicalPlan) -> Vec<Expr> {
    plan.schema().iter().map(Expr::from).collect()
}

fn is_correlated(plan: &LogicalPlan) -> bool {
    !plan.all_out_ref_exprs().is_empty()
}

fn project(rows: LogicalPlan, values: Vec<Expr>) -> Result<LogicalPlan> {
    Projection::try_new(values, Arc::new(rows)).map(LogicalPlan::Projection)
}

fn group(rows: LogicalPlan, keys: Vec<Expr>, calls: Vec<Expr>) -> Result<LogicalPlan> {
    datafusion::logical_expr::Aggregate::try_new(Arc::new(rows), keys, calls)
        .map(LogicalPlan::Aggregate)
}
