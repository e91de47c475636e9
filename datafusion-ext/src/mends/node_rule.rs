//! What the mends of logical plans share.

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

/// A rule that is a function of one node. It sees every node, inputs and subqueries first.
#[derive(Debug)]
pub(crate) struct NodeRule(
    pub &'static str,
    pub fn(LogicalPlan, &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>>,
);

impl OptimizerRule for NodeRule {
    fn name(&self) -> &str {
        self.0
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        node: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        self.1(node, config)
    }
}

/// Whether `test` holds for a node of `plan` or of its subqueries.
pub(super) fn any_node(
    plan: &LogicalPlan,
    test: &dyn Fn(&LogicalPlan) -> Result<bool>,
) -> Result<bool> {
    let walk = plan.apply_with_subqueries(|node| test(node).map(stop_if))?;
    Ok(walk == TreeNodeRecursion::Stop)
}

/// Whether `test` holds for any part of the expressions of `node`.
pub(super) fn any_expr(node: &LogicalPlan, test: &dyn Fn(&Expr) -> bool) -> Result<bool> {
    let walk = node.apply_expressions(|expr| expr.apply(|part| Ok(stop_if(test(part)))))?;
    Ok(walk == TreeNodeRecursion::Stop)
}

pub(super) fn stop_if(found: bool) -> TreeNodeRecursion {
    match found {
        true => TreeNodeRecursion::Stop,
        false => TreeNodeRecursion::Continue,
    }
}

/// Rewrites every part of the expressions of `node`, children first. Its columns keep their names.
pub(super) fn rewrite_exprs(
    node: LogicalPlan,
    rewrite: &mut dyn FnMut(Expr) -> Result<Transformed<Expr>>,
) -> Result<Transformed<LogicalPlan>> {
    let names = NamePreserver::new(&node);
    let mut keeping_name = |expr: Expr| -> Result<Transformed<Expr>> {
        let name = names.save(&expr);
        let rewritten = expr.transform_up(&mut *rewrite)?;
        Ok(rewritten.update_data(|expr| name.restore(expr)))
    };
    node.map_expressions(|expr| match expr {
        Expr::GroupingSet(_) => expr.map_children(&mut keeping_name),
        _ => keeping_name(expr),
    })
}

pub(super) fn without_casts(mut expr: &Expr) -> &Expr {
    loop {
        expr = match expr {
            Expr::Alias(alias) => &alias.expr,
            Expr::Cast(cast) => &cast.expr,
            Expr::TryCast(cast) => &cast.expr,
            other => return other,
        };
    }
}
