//! Installs the mends of expressions, in the order in which they must see a plan.

use std::sync::Arc;

use datafusion::common::{DFSchemaRef, Result, internal_datafusion_err};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::{EmptyRelation, Expr, LogicalPlan, Projection};
use datafusion::optimizer::{Optimizer, OptimizerContext};

use super::{constants, guards, overflow};

pub(super) fn install(builder: &mut SessionStateBuilder) {
    let rules = &builder.analyzer().get_or_insert_default().rules;
    if rules.iter().all(|rule| rule.name() != guards::PASS.name) {
        constants::install(builder);
        overflow::install(builder);
        guards::install(builder);
    }
}

/// Coerces and simplifies an expression that is part of no query, as a query's would be.
pub(crate) fn simplify_alone(
    state: &SessionState,
    expr: Expr,
    schema: DFSchemaRef,
) -> Result<Expr> {
    let rows = LogicalPlan::EmptyRelation(EmptyRelation {
        produce_one_row: true,
        schema,
    });
    let plan = LogicalPlan::Projection(Projection::try_new(vec![expr], Arc::new(rows))?);
    let options = state.config_options();
    let plan = (state.analyzer()).execute_and_check(plan, options, |_, _| {})?;
    let mut rules = state.optimizers().to_vec();
    rules.retain(|rule| ["hangar_compare_times", "simplify_expressions"].contains(&rule.name()));
    let context = OptimizerContext::new_with_config_options(Arc::clone(options));
    let plan = Optimizer::with_rules(rules).optimize(plan, &context, |_, _| {})?;
    let simplified = plan.expressions().pop().map(|it| it.unalias_nested().data);
    simplified.ok_or_else(|| internal_datafusion_err!("the optimizer lost an expression"))
}
