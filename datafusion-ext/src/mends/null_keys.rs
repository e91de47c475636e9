//! A join has one setting for whether its null keys match. DataFusion turns it on for
//! `ON a IS NOT DISTINCT FROM b`, and then gives that join more keys from `=`, or the setting to
//! the inner joins around it. Rows then match on nulls that should not, or the reverse.
//!
//! So in an inner join that condition stays a filter, until the other rules have run.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{JoinType, NullEquality, Result};
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, LogicalPlan, Operator, binary_expr};
use datafusion::optimizer::extract_equijoin_predicate::ExtractEquijoinPredicate;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use super::rewriting::node_has;

pub(super) fn install(builder: &mut SessionStateBuilder) {
    let rules = &mut builder.optimizer().get_or_insert_default().rules;
    let position = |name: &str| rules.iter().position(|rule| rule.name() == name);
    let stock = position(ExtractEquijoinPredicate::new().name());
    if let (None, Some(stock)) = (position(NullKeys::Restore.name()), stock) {
        rules.insert(stock + 1, Arc::new(NullKeys::Withdraw));
        rules.insert(stock, Arc::new(NullKeys::Withdraw));
        rules.push(Arc::new(NullKeys::Restore));
    }
}

#[derive(Debug, PartialEq)]
enum NullKeys {
    Withdraw,
    Restore,
}

impl OptimizerRule for NullKeys {
    fn name(&self) -> &str {
        match self {
            Self::Withdraw => "hangar_withdraw_null_keys",
            Self::Restore => "hangar_restore_null_keys",
        }
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        mut node: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let LogicalPlan::Join(join) = &mut node else {
            return Ok(Transformed::no(node));
        };
        let withdraws =
            join.join_type == JoinType::Inner && join.null_equality == NullEquality::NullEqualsNull;
        if withdraws {
            let keys = join.on.drain(..);
            let keys = keys.map(|(a, b)| binary_expr(a, Operator::IsNotDistinctFrom, b));
            join.filter = conjunction(keys.chain(join.filter.take()));
            join.null_equality = NullEquality::NullEqualsNothing;
        }
        let matches_nulls = |part: &Expr| matches!(part, Expr::BinaryExpr(it) if it.op == Operator::IsNotDistinctFrom);
        if *self == Self::Restore
            && join.null_equality == NullEquality::NullEqualsNothing
            && node_has(&node, matches_nulls)
        {
            let mut restored = ExtractEquijoinPredicate::new().rewrite(node, config)?;
            restored.transformed |= withdraws;
            return Ok(restored);
        }
        Ok(Transformed::new_transformed(node, withdraws))
    }
}
