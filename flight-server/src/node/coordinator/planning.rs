//! Turns layouts into a plan, with what has been learned of real sizes. It does no I/O.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use hangar_cluster::{ClusterState, MeasuredSizes, NodeId};
use hangar_planner::{
    AllocateOptions, Assignment, Demand, Node, Part, Plan, PlanError, RuleSource, TableSizes,
    Workload, allocate, apply_measured, demands,
};

/// Table, file, version and row group.
type SplitKey = (Arc<str>, Arc<str>, Arc<str>, u32);

/// The real sizes of splits. They are kept after a split leaves the plan for being too large, or
/// it would come back at its estimate.
#[derive(Default)]
pub(super) struct Measurements {
    read: BTreeMap<NodeId, MeasuredSizes>,
    splits: HashMap<SplitKey, Assignment>,
}

impl Measurements {
    pub fn are_behind(&self, state: &ClusterState) -> bool {
        let mut reports = state.sizes.iter();
        reports.any(|(node, sizes)| self.read.get(node) != Some(sizes))
    }

    fn learn(&mut self, state: &ClusterState, wanted: &[Demand]) {
        for (node, sizes) in &state.sizes {
            // An old report is still of use for a table that was uncached and is wanted again.
            let is_news = self.read.get(node) != Some(sizes);
            // Further replicas may hold fewer columns.
            for built in sizes.assignments().filter(|built| built.replica == 0) {
                let (table, file) = (built.table.clone(), built.file.clone());
                let key = (table, file, built.file_version.clone(), built.row_group);
                if is_news || !self.splits.contains_key(&key) {
                    self.splits.insert(key, built);
                }
            }
        }
        self.read = state.sizes.clone();
        let wanted = wanted
            .iter()
            .map(|it| (&it.table, &it.file, &it.file_version, it.row_group));
        let wanted: HashSet<_> = wanted.collect();
        self.splits
            .retain(|key, _| wanted.contains(&(&key.0, &key.1, &key.2, key.3)));
    }
}

pub(super) struct Planned {
    pub plan: Plan,
    /// Real bytes for each estimated byte, over all that the layouts ask for.
    pub correction: f64,
}

pub(super) fn plan(
    state: &ClusterState,
    tables: &[Arc<TableSizes>],
    members: &[Node],
    heat: &Workload,
    measurements: &mut Measurements,
) -> Result<Planned, PlanError> {
    let of_table = |table| demands(&state.layouts, std::slice::from_ref(table), heat);
    let mut wanted: Vec<_> = tables
        .iter()
        .map(|table| &**table)
        .flat_map(of_table)
        .collect();
    let estimated = bytes(&wanted);
    measurements.learn(state, &wanted);
    apply_measured(&mut wanted, measurements.splits.values());
    let correction = if estimated > 0.0 {
        bytes(&wanted) / estimated
    } else {
        1.0
    };
    for name in undescribed(state, tables) {
        wanted.extend(as_planned(state, name));
    }
    let plan = allocate(&wanted, members, &state.plan, &AllocateOptions::default())?;
    Ok(Planned { plan, correction })
}

fn bytes(demands: &[Demand]) -> f64 {
    let parts = demands.iter().flat_map(|demand| &demand.parts);
    parts.map(|part| part.bytes as f64).sum()
}

/// The tables that have a layout, but could not be listed or not yet.
pub(super) fn undescribed<'a>(
    state: &'a ClusterState,
    tables: &'a [Arc<TableSizes>],
) -> impl Iterator<Item = &'a str> {
    let described: HashSet<&str> = tables.iter().map(|table| &*table.name).collect();
    let names = state.layouts.keys().map(String::as_str);
    names.filter(move |name| !described.contains(name))
}

/// Asks for what the last plan had of a table, so that an outage of its origin evicts nothing.
fn as_planned<'a>(state: &'a ClusterState, table: &str) -> impl Iterator<Item = Demand> + use<'a> {
    let rules = state
        .layouts
        .get(table)
        .into_iter()
        .flat_map(|it| &it.rules);
    let first = rules.min_by_key(|rule| (rule.source, std::cmp::Reverse(rule.priority)));
    let (source, priority) = first.map_or((RuleSource::Heat, 0), |it| (it.source, it.priority));
    let same_split = |a: &Assignment, b: &Assignment| {
        (&a.file, &a.file_version, a.row_group) == (&b.file, &b.file_version, b.row_group)
    };
    state
        .plan
        .of_table(table)
        .chunk_by(same_split)
        .map(move |holders| {
            let first = holders[0].clone();
            Demand {
                table: first.table,
                file: first.file,
                file_version: first.file_version,
                row_group: first.row_group,
                heat: holders.iter().map(|holder| f64::from(holder.heat)).sum(),
                parts: vec![Part {
                    columns: first.columns,
                    bytes: first.bytes,
                    priority,
                    replicas: holders.len() as u32,
                    source,
                }],
            }
        })
}

/// Whether a node or a waiting client would act differently under `new`. Sizes alone do not count.
pub(super) fn differs(old: &Plan, new: &Plan) -> bool {
    let shortfalls = |plan: &Plan| -> Vec<_> {
        let all = plan.shortfalls().iter();
        all.map(|it| (it.table.clone(), it.source, it.reason, it.splits))
            .collect()
    };
    old.nodes() != new.nodes() || !old.same_placement(new) || shortfalls(old) != shortfalls(new)
}
