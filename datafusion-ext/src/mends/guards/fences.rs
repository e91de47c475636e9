//! Two physical rules also move expressions that may fail. `ProjectionPushdown` computes a
//! projection below the filter or top-k sort that it follows, and takes the branches of a join's
//! `CASE` out of it. `FilterPushdown` merges a filter into a lower one, past any joins.
//!
//! While they run, a node that they cannot pass stands at those places.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::execution::SessionStateBuilder;
use datafusion::physical_expr::expressions::CaseExpr;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::NestedLoopJoinExec;
use datafusion::physical_plan::limit::LocalLimitExec;
use datafusion::physical_plan::projection::{ProjectionExec, remove_unnecessary_projections};
use datafusion::physical_plan::replace_children_if_necessary;
use datafusion::physical_plan::union::UnionExec;

use super::risk::can_raise;
use crate::base::{Plan, Rule};

/// The fence is a limit that no input reaches: it keeps all properties, and lets nothing by.
const NO_LIMIT: usize = usize::MAX;

pub(super) fn install(builder: &mut SessionStateBuilder) {
    for rule in &mut builder.physical_optimizers().get_or_insert_default().rules {
        let moves = match rule.name() {
            "FilterPushdown" => Moves::Filters,
            "ProjectionPushdown" => Moves::Projections,
            _ => continue,
        };
        let stock = Arc::clone(rule);
        *rule = Arc::new(Fenced { stock, moves });
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Moves {
    Filters,
    Projections,
}

#[derive(Debug)]
struct Fenced {
    stock: Rule,
    moves: Moves,
}

impl PhysicalOptimizerRule for Fenced {
    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        let fenced = self.fence(&plan, false)?;
        let has_fences = !Arc::ptr_eq(&fenced, &plan);
        let moved = match self.moves == Moves::Projections && plan.exists(is_guarded_loop)? {
            true => fenced.transform_down(remove_unnecessary_projections)?.data,
            false => self.stock.optimize(fenced, config)?,
        };
        if !has_fences {
            return Ok(moved);
        }
        let unfenced = moved.transform_up(|node| {
            Ok(match node.downcast_ref::<LocalLimitExec>() {
                Some(it) if it.fetch() == NO_LIMIT => Transformed::yes(Arc::clone(it.input())),
                _ => Transformed::no(node),
            })
        });
        unfenced.data()
    }

    fn name(&self) -> &str {
        self.stock.name()
    }

    fn schema_check(&self) -> bool {
        self.stock.schema_check()
    }
}

impl Fenced {
    /// `plan` with a fence over each node that drops rows, if something that may fail can get there.
    #[recursive::recursive]
    fn fence(&self, plan: &Plan, approached: bool) -> Result<Plan> {
        let children = plan.children();
        let (drops_rows, lets_by) = match self.moves {
            Moves::Filters => (plan.is::<FilterExec>(), true),
            Moves::Projections => (
                plan.is::<FilterExec>() || (plan.fetch().is_some() && !children.is_empty()),
                plan.is::<UnionExec>() || (children.len() == 1 && !plan.is::<AggregateExec>()),
            ),
        };
        let approaches = (approached && lets_by && !drops_rows) || self.is_risky(plan);
        let children = children.into_iter().map(|it| self.fence(it, approaches));
        let children = children.collect::<Result<_>>()?;
        let plan = replace_children_if_necessary(Arc::clone(plan), children)?;
        Ok(match approached && drops_rows {
            true => Arc::new(LocalLimitExec::new(plan, NO_LIMIT)),
            false => plan,
        })
    }

    fn is_risky(&self, node: &Plan) -> bool {
        match self.moves {
            Moves::Filters => (node.downcast_ref::<FilterExec>())
                .is_some_and(|it| can_raise(it.predicate(), &it.input().schema())),
            Moves::Projections => node.downcast_ref::<ProjectionExec>().is_some_and(|it| {
                let schema = it.input().schema();
                it.expr().iter().any(|item| can_raise(&item.expr, &schema))
            }),
        }
    }
}

fn is_guarded_loop(node: &Plan) -> Result<bool> {
    let join = node.downcast_ref::<NestedLoopJoinExec>();
    let Some(filter) = join.and_then(NestedLoopJoinExec::filter) else {
        return Ok(false);
    };
    (filter.expression()).exists(|it| Ok(it.is::<CaseExpr>() && can_raise(it, filter.schema())))
}
