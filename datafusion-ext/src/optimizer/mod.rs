//! Optimizer rules that put what a cache knows to use.
//!
//! [`Claims`] declares exact bounds and sort orders.
//! [`JoinPlanning`] orders joins and picks their build sides from distinct counts and sampled
//! filters. [`runtime_filters`] then hands the keys of each build side, and the threshold of each
//! top-k sort, to the scans below, and [`accelerate`] puts in Hangar's own operators.
//! Before them, in the logical plan, [`known_bounds`] removes
//! needless overflow checks, and [`scan_hints`] gives scans the conditions that stay above joins.

mod accelerate;
mod claims;
mod columns;
mod estimate;
mod join_graph;
mod join_order;
mod join_planning;
mod known_bounds;
mod outer_joins;
mod repeats;
mod runtime_filters;
mod scan_hints;
mod sources;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::execution::SessionStateBuilder;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::join_selection::JoinSelection;

use claims::Claims;
pub(crate) use estimate::estimate_rows;
use join_planning::JoinPlanning;
pub(crate) use scan_hints::add_scan_hints;

use crate::base::options::HangarOptions;
use crate::base::{Plan, Rule};
use crate::mends::guards;

/// Adds the logical rules to a session that has the mends.
pub(crate) fn with_logical_rules(mut builder: SessionStateBuilder) -> SessionStateBuilder {
    known_bounds::PASS.install_before(&mut builder, Some(guards::PASS.name));
    let rules = &mut builder.optimizer().get_or_insert_default().rules;
    rules.retain(|rule| rule.name() != outer_joins::RULE.0);
    if let Some(stock) = rules
        .iter()
        .position(|rule| rule.name() == "eliminate_outer_join")
    {
        rules.insert(stock + 1, Arc::new(outer_joins::RULE));
    }
    builder
}

/// The last touches to a query's plan, which tie it to one run in this process.
pub(crate) fn ready_to_run(plan: Plan, config: &ConfigOptions) -> Result<Plan> {
    finish(plan, config, accelerate::whole)
}

/// The same for one task of a distributed query.
pub(crate) fn task_ready_to_run(plan: Plan, config: &ConfigOptions) -> Result<Plan> {
    finish(plan, config, accelerate::node_for_node)
}

fn finish(
    plan: Plan,
    config: &ConfigOptions,
    accelerate: fn(&Plan) -> Result<Plan>,
) -> Result<Plan> {
    let plan = runtime_filters::link(plan, config)?;
    match HangarOptions::of(config).accelerate {
        true => accelerate(&plan),
        false => Ok(plan),
    }
}

/// `rules` with Hangar's among them. None touches a plan that scans no Hangar table.
/// `last` must run [`ready_to_run`] on what it leaves in this process.
pub(crate) fn with_hangar_rules(rules: &[Rule], last: Rule) -> Vec<Rule> {
    let mut all = vec![Arc::new(Claims) as Rule];
    let is_ours = |rule: &Rule| [Claims.name(), last.name()].contains(&rule.name());
    for rule in rules.iter().filter(|rule| !is_ours(rule)).cloned() {
        all.push(match rule.name() == JoinSelection::new().name() {
            true => Arc::new(JoinPlanning { stock: rule }),
            false => rule,
        });
    }
    all.push(last);
    all
}

/// Moves the settings that are still at DataFusion's defaults to what suits tables in memory.
pub(crate) fn tune(options: &mut ConfigOptions) {
    let stock = ConfigOptions::new().execution;
    // Hangar's scan does not take this filter, and a plan that has one cannot be run again.
    options.optimizer.enable_aggregate_dynamic_filter_pushdown = false;
    let execution = &mut options.execution;
    // A scan's estimate is never too low, so one that is small needs no tasks to spread it.
    execution.use_row_number_estimates_to_optimize_partitioning = true;
    // Looking a key up by position beats hashing it even where few positions are taken.
    if execution.perfect_hash_join_small_build_threshold
        == stock.perfect_hash_join_small_build_threshold
    {
        execution.perfect_hash_join_small_build_threshold = 1 << 18;
    }
    if execution.perfect_hash_join_min_key_density == stock.perfect_hash_join_min_key_density {
        execution.perfect_hash_join_min_key_density = 0.02;
    }
}
