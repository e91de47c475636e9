//! Makes `EXCEPT ALL` and `INTERSECT ALL` count repeated rows (DataFusion issues 12956 and 12955).
//!
//! DataFusion plans them as an anti or semi join, which keeps all copies of a row or none. Here the
//! copies are numbered on each side, and the number is one more key of the join.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{Column, JoinType, NullEquality, Result};
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{
    Distinct, Expr, ExprFunctionExt, Join, LogicalPlan, Projection, Window,
};
use datafusion::optimizer::AnalyzerRule;

use super::node_rule::{any_node, without_casts};

/// Runs once types are settled, so that both sides find the same rows equal.
#[derive(Debug)]
pub(super) struct CountCopies;

impl AnalyzerRule for CountCopies {
    fn name(&self) -> &str {
        "hangar_count_copies"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let is_wanted =
            |node: &LogicalPlan| Ok(matches!(node, LogicalPlan::Join(it) if keeps_copies(it)));
        // A program can run a plan that is optimized already, in which an `EXISTS` looks the same.
        let is_optimized = |node: &LogicalPlan| {
            Ok(matches!(node, LogicalPlan::TableScan(scan) if scan.projection.is_some()))
        };
        if !any_node(&plan, &is_wanted)? || any_node(&plan, &is_optimized)? {
            return Ok(plan);
        }
        let counted = plan.transform_up_with_subqueries(|node| match node {
            LogicalPlan::Join(join) if keeps_copies(&join) => count(join).map(Transformed::yes),
            other => Ok(Transformed::no(other)),
        });
        counted.data()
    }
}

/// Whether it is the plan of `EXCEPT ALL` or `INTERSECT ALL`.
fn keeps_copies(join: &Join) -> bool {
    let is_whole_row = || {
        let keys = join
            .on
            .iter()
            .map(|(left, _)| without_casts(left).try_as_col());
        keys.eq(join.left.schema().columns().iter().map(Some))
    };
    matches!(join.join_type, JoinType::LeftSemi | JoinType::LeftAnti)
        && join.null_equality == NullEquality::NullEqualsNull
        && join.filter.is_none()
        && !matches!(*join.left, LogicalPlan::Distinct(Distinct::All(_)))
        && is_whole_row()
}

fn count(mut join: Join) -> Result<LogicalPlan> {
    let columns = join.left.schema().columns().into_iter().map(Expr::Column);
    let (left_keys, right_keys) = join.on.iter().cloned().unzip();
    let number = |side: &mut Arc<LogicalPlan>, keys: Vec<Expr>, name: &str| -> Result<Expr> {
        let copy = row_number().partition_by(keys).build()?.alias(name);
        *side = Arc::new(LogicalPlan::Window(Window::try_new(
            vec![copy],
            Arc::clone(side),
        )?));
        Ok(Expr::Column(Column::new_unqualified(name)))
    };
    join.on.push((
        number(&mut join.left, left_keys, "#left_copy")?,
        number(&mut join.right, right_keys, "#right_copy")?,
    ));
    let joined = LogicalPlan::Join(join).recompute_schema()?;
    Projection::try_new(columns.collect(), joined.into()).map(LogicalPlan::Projection)
}
