//! Physical optimizer rules that put what a cache knows to use.
//!
//! [`Claims`] declares exact bounds and sort orders, and [`Doubts`] hides what no longer holds.
//! [`JoinPlanning`] orders joins and picks their build sides from distinct counts and sampled
//! filters. [`RuntimeFilters`] then hands the keys of each build side, and the threshold of each
//! top-k sort, to the scans below.

mod claims;
mod columns;
mod doubts;
mod estimate;
mod join_graph;
mod join_order;
mod join_planning;
mod key_tap;
mod opaque;
mod runtime_filters;

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::ensure_requirements::EnsureRequirements;
use datafusion::physical_optimizer::join_selection::JoinSelection;

use claims::Claims;
use doubts::Doubts;
pub(crate) use estimate::estimate_rows;
use join_planning::JoinPlanning;
pub(crate) use key_tap::KeyTapExec;
pub(crate) use opaque::OpaqueExec;
pub(crate) use runtime_filters::RuntimeFilters;

type Rule = Arc<dyn PhysicalOptimizerRule + Send + Sync>;

/// `rules` with Hangar's among them. Only [`Doubts`] touches a plan that scans no Hangar table.
/// `last` must run [`RuntimeFilters`] on what it leaves in this process.
pub(crate) fn with_hangar_rules(rules: &[Rule], last: Rule) -> Vec<Rule> {
    let mut all = vec![Arc::new(Claims) as Rule];
    let is_ours = |rule: &Rule| [Claims.name(), Doubts.name(), last.name()].contains(&rule.name());
    for rule in rules.iter().filter(|rule| !is_ours(rule)).cloned() {
        if rule.name() == EnsureRequirements::new().name() {
            all.push(Arc::new(Doubts));
        }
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
