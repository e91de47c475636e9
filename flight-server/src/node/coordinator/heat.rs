//! The heat loop: from what scans read to the rules that keep it cached. It does no I/O.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use hangar_cluster::ClusterState;
use hangar_planner::{Layout, OptimizeOptions, Rule, RuleSource, TableSizes, Workload, optimize};

use super::planning::undescribed;

/// Reads count half after so many rounds.
const HALF_LIFE_ROUNDS: u32 = 12;

/// The faded sum of the cluster's reads.
pub(super) struct Heat {
    pub workload: Workload,
    /// The tables in the workload that may get heat rules.
    pub hot: BTreeSet<String>,
    /// When each table was last uncached, as known one round ago and two.
    uncached: [BTreeMap<String, SystemTime>; 2],
}

impl Heat {
    pub fn new(workload: Workload, state: &ClusterState) -> Self {
        Self {
            workload,
            hot: BTreeSet::new(),
            uncached: [uncached(state), uncached(state)],
        }
    }

    /// Ages the workload by one round, and adds the reads of that round.
    pub fn absorb(&mut self, reads: &Workload, state: &ClusterState) {
        let round = Duration::from_secs(1);
        self.workload.decay(round, round * HALF_LIFE_ROUNDS);
        self.workload.merge(reads);
        // The reads before an UNCACHE would bring the table straight back, and the last of them
        // are reported up to a round late.
        self.uncached.swap(0, 1);
        let before = std::mem::replace(&mut self.uncached[0], uncached(state));
        self.workload.retain_tables(|name| {
            state.tables.contains_key(name) && before.get(name) == self.uncached[0].get(name)
        });
        let read: BTreeSet<_> = self.workload.iter().map(|(table, ..)| table).collect();
        let follows = |name: &&str| state.tables.get(*name).is_some_and(|it| it.follows_heat());
        self.hot = read
            .into_iter()
            .filter(follows)
            .map(str::to_owned)
            .collect();
    }
}

fn uncached(state: &ClusterState) -> BTreeMap<String, SystemTime> {
    let epochs = state.epochs.iter();
    epochs
        .filter_map(|(name, epoch)| Some((name.clone(), epoch.uncached?)))
        .collect()
}

/// New heat rules for the tables that need them, if they are worth the move.
///
/// The optimizer works on estimates, so its budget is scaled by how far off those have been.
pub(super) fn propose(
    state: &ClusterState,
    tables: &[Arc<TableSizes>],
    workload: &Workload,
    correction: f64,
) -> Vec<(String, Vec<Rule>)> {
    let capacity: f64 = state.plan.nodes().iter().map(|it| it.capacity as f64).sum();
    let unknown = undescribed(state, tables).flat_map(|name| state.plan.of_table(name));
    let free = capacity - unknown.map(|it| it.bytes as f64).sum::<f64>();
    let mut options = OptimizeOptions::new((free / correction) as u64);
    let excluded = state
        .tables
        .iter()
        .filter(|(_, table)| !table.follows_heat());
    options.excluded = excluded.map(|(name, _)| name.clone()).collect();

    let tables: Vec<_> = tables
        .iter()
        .map(|table| TableSizes::clone(table))
        .collect();
    let proposal = optimize(&state.layouts, &tables, workload, &options);
    if !proposal.is_worth_moving() {
        return Vec::new();
    }
    let changes = tables.iter().filter_map(|table| {
        let rules = heat_rules(proposal.layouts.get(&*table.name));
        (rules != heat_rules(state.layouts.get(&*table.name)))
            .then(|| (table.name.to_string(), rules))
    });
    changes.collect()
}

pub(super) fn heat_rules(layout: Option<&Layout>) -> Vec<Rule> {
    let rules = layout.into_iter().flat_map(|layout| &layout.rules);
    rules
        .filter(|rule| rule.source == RuleSource::Heat)
        .cloned()
        .collect()
}

/// Leaves the explicit rules as they are, also those added since the proposal was made.
pub(super) fn replace_heat_rules(layout: &mut Layout, rules: &[Rule]) {
    layout.rules.retain(|rule| rule.source != RuleSource::Heat);
    layout.rules.extend_from_slice(rules);
}
