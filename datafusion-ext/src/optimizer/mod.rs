//! Optimizer rules that put what a cache knows to use.
//!
//! [`Claims`] declares exact bounds and sort orders.
//! [`JoinPlanning`] orders joins and picks their build sides from distinct counts and sampled
//! filters. [`RuntimeFilters`] then hands the keys of each build side, and the threshold of each
//! top-k sort, to the scans below. Before them, in the logical plan, [`known_bounds`] removes
//! needless overflow checks, and [`scan_hints`] gives scans the conditions that stay above joins.

mod claims;
mod columns;
mod estimate;
mod join_graph;
mod join_order;
mod join_planning;
mod known_bounds;
mod runtime_filters;
mod scan_hints;
mod sources;

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::execution::SessionStateBuilder;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::join_selection::JoinSelection;

use claims::Claims;
pub(crate) use estimate::estimate_rows;
use join_planning::JoinPlanning;
pub(crate) use runtime_filters::RuntimeFilters;
pub(crate) use scan_hints::add_scan_hints;

use crate::base::Rule;
use crate::mends::guards;

/// Adds the logical rules to a session that has the mends.
pub(crate) fn with_logical_rules(mut builder: SessionStateBuilder) -> SessionStateBuilder {
    known_bounds::PASS.install_before(&mut builder, Some(guards::PASS.name));
    builder
}

/// `rules` with Hangar's among them. None touches a plan that scans no Hangar table.
/// `last` must run [`RuntimeFilters`] on what it leaves in this process.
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
