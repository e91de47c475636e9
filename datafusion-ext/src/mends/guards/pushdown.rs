//! DataFusion reorders conditions by cost, and pushes each as far down as it goes, so that
//! `JOIN nonzero USING (id) WHERE 10 / t > 0` divides by every `t`.
//!
//! Here its rule moves the conditions that cannot fail. Those that can follow them one by one in
//! the order written, and stop above a join or a condition that stays.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::utils::{conjunction, split_conjunction, split_conjunction_owned};
use datafusion::logical_expr::{Expr, Filter, JoinType, LogicalPlan, Operator};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use super::risk::may_fail;
use crate::mends::rewriting::Inputs;

pub(super) fn install(builder: &mut SessionStateBuilder) {
    for rule in &mut builder.optimizer().get_or_insert_default().rules {
        if rule.name() == "push_down_filter" {
            *rule = Arc::new(GuardedPushdown(Arc::clone(rule)));
        }
    }
}

#[derive(Debug)]
struct GuardedPushdown(Arc<dyn OptimizerRule + Send + Sync>);

impl OptimizerRule for GuardedPushdown {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::TopDown)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        if !has_risky_condition(&plan) {
            return self.0.rewrite(plan, config);
        }
        let (conditions, mut node) = take_filters(plan);
        let inputs = Inputs::of_schema(node.schema());
        // A condition on a computed column shows only further down whether it may fail.
        let keeps_order = matches!(
            node,
            LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_)
        );
        let (mut in_order, safe): (Vec<_>, Vec<_>) =
            (conditions.into_iter()).partition(|it| keeps_order || must_wait(it, &inputs, &node));
        // An inner join can be reordered if what may fail is above it. Any other needs it inside.
        let mut inside = take_risky_from_join(&mut node);
        if matches!(&node, LogicalPlan::Join(join) if join.join_type == JoinType::Inner) {
            in_order.splice(..0, inside.drain(..));
        }

        let (mut staying, mut node) = self.push(safe, node, config)?;
        if let LogicalPlan::Join(join) = &mut node {
            join.filter = conjunction(join.filter.take().into_iter().chain(inside));
        }
        for condition in in_order {
            let is_safe = keeps_order && !may_fail(&condition, &inputs);
            let mut stays = vec![condition];
            if is_safe || can_pass(&stays[0], &staying, &node) {
                (stays, node) = self.push(stays, node, config)?;
            }
            stays.retain(|it| !staying.contains(it));
            staying.extend(stays);
        }
        Ok(Transformed::yes(filtered(staying, node)))
    }
}

impl GuardedPushdown {
    /// Moves `conditions` into `node`, and returns those that stay above it.
    fn push(
        &self,
        conditions: Vec<Expr>,
        node: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<(Vec<Expr>, LogicalPlan)> {
        let pushed = self.0.rewrite(filtered(conditions, node), config)?;
        Ok(take_filters(pushed.data))
    }
}

fn filtered(conditions: Vec<Expr>, node: LogicalPlan) -> LogicalPlan {
    match conjunction(conditions) {
        Some(predicate) => LogicalPlan::Filter(Filter::new(predicate, Arc::new(node))),
        None => node,
    }
}

/// The conditions of the filters at the top of `plan`, lowest first, and the node below them.
fn take_filters(mut plan: LogicalPlan) -> (Vec<Expr>, LogicalPlan) {
    let mut conditions = Vec::new();
    while let LogicalPlan::Filter(filter) = plan {
        conditions.splice(..0, split_conjunction_owned(filter.predicate));
        plan = Arc::unwrap_or_clone(filter.input);
    }
    (conditions, plan)
}

fn take_risky_from_join(node: &mut LogicalPlan) -> Vec<Expr> {
    let LogicalPlan::Join(join) = &*node else {
        return Vec::new();
    };
    let (inputs, conditions) = (Inputs::of(node), join.filter.iter());
    let (risky, safe): (Vec<_>, Vec<_>) = (conditions.flat_map(split_conjunction).cloned())
        .partition(|it| must_wait(it, &inputs, node));
    if let LogicalPlan::Join(join) = node {
        join.filter = conjunction(safe);
    }
    risky
}

fn has_risky_condition(mut plan: &LogicalPlan) -> bool {
    while let LogicalPlan::Filter(filter) = plan {
        if may_fail(&filter.predicate, &Inputs::of(plan)) {
            return true;
        }
        plan = &filter.input;
    }
    matches!(plan, LogicalPlan::Join(join)
        if join.filter.as_ref().is_some_and(|it| may_fail(it, &Inputs::of(plan))))
}

fn must_wait(condition: &Expr, inputs: &Inputs, below: &LogicalPlan) -> bool {
    may_fail(condition, inputs) && !may_be_missing_key(condition, below)
}

/// Whether `condition` equates two tables, above a join that has no key yet. Held back, it would
/// leave that join to pair every row with every other.
fn may_be_missing_key(condition: &Expr, below: &LogicalPlan) -> bool {
    let Expr::BinaryExpr(binary) = condition else {
        return false;
    };
    let (left, right) = (binary.left.column_refs(), binary.right.column_refs());
    let is_keyless = |node: &LogicalPlan| {
        Ok(matches!(node, LogicalPlan::Join(join)
            if join.join_type == JoinType::Inner && join.on.is_empty()))
    };
    binary.op == Operator::Eq
        && !left.is_empty()
        && !right.is_empty()
        && (left.iter()).all(|one| right.iter().all(|other| one.relation != other.relation))
        && below.exists(is_keyless).unwrap_or(true)
}

/// Whether `condition` sees the same values in `node` as after it and the `earlier` conditions.
fn can_pass(condition: &Expr, earlier: &[Expr], node: &LogicalPlan) -> bool {
    match node {
        LogicalPlan::TableScan(scan) => earlier.iter().all(|it| scan.filters.contains(it)),
        _ if !earlier.is_empty() => false,
        LogicalPlan::Join(_) | LogicalPlan::Unnest(_) | LogicalPlan::Extension(_) => false,
        // With a constant in the place of a column, it would be evaluated before there is a row.
        LogicalPlan::Projection(projection) => condition.column_refs().into_iter().all(|column| {
            let position = projection.schema.maybe_index_of_column(column);
            position.is_some_and(|position| projection.expr[position].any_column_refs())
        }),
        _ => true,
    }
}
