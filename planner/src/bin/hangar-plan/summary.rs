//! A plan, summed by node and by table.

use std::collections::{BTreeMap, BTreeSet};

use hangar_planner::{Assignment, CacheVersion, LayoutVersion, Node, Plan, Shortfall};
use serde::Serialize;

#[derive(Serialize)]
pub struct Summary<'a> {
    pub cache_version: CacheVersion,
    pub layout_version: LayoutVersion,
    pub bytes: u64,
    pub capacity: u64,
    pub nodes: Vec<NodeSummary<'a>>,
    pub tables: Vec<TableSummary<'a>>,
    pub shortfalls: &'a [Shortfall],
}

#[derive(Serialize)]
pub struct NodeSummary<'a> {
    #[serde(flatten)]
    pub node: &'a Node,
    pub splits: usize,
    pub bytes: u64,
    pub fill: f64,
    /// Its part of the plan's heat.
    pub heat: f64,
}

#[derive(Serialize)]
pub struct TableSummary<'a> {
    pub table: &'a str,
    pub splits: usize,
    /// With replicas.
    pub bytes: u64,
    pub nodes: usize,
    pub left_out_bytes: u64,
}

pub fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}

fn total(sizes: impl Iterator<Item = u64>) -> u64 {
    sizes.fold(0, u64::saturating_add)
}

fn heat<'a>(assignments: impl Iterator<Item = &'a Assignment>) -> f64 {
    assignments.fold(0.0, |sum, assignment| sum + f64::from(assignment.heat))
}

impl<'a> Summary<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let all_heat = heat(plan.assignments().iter());
        let nodes = plan.nodes().iter().map(|node| {
            let bytes = total(plan.on_node(&node.id).map(|assignment| assignment.bytes));
            NodeSummary {
                node,
                splits: plan.on_node(&node.id).count(),
                bytes,
                fill: ratio(bytes as f64, node.capacity as f64),
                heat: ratio(heat(plan.on_node(&node.id)), all_heat),
            }
        });

        let held = plan.assignments().chunk_by(|a, b| a.table == b.table);
        let mut left_out: BTreeMap<&str, u64> = held.map(|table| (&*table[0].table, 0)).collect();
        for shortfall in plan.shortfalls() {
            let bytes = left_out.entry(&shortfall.table).or_default();
            *bytes = bytes.saturating_add(shortfall.bytes);
        }
        let tables = left_out.into_iter().map(|(table, left_out_bytes)| {
            let held = plan.of_table(table);
            TableSummary {
                table,
                splits: held
                    .chunk_by(|a, b| (&a.file, a.row_group) == (&b.file, b.row_group))
                    .count(),
                bytes: total(held.iter().map(|assignment| assignment.bytes)),
                nodes: held
                    .iter()
                    .map(|assignment| &assignment.node)
                    .collect::<BTreeSet<_>>()
                    .len(),
                left_out_bytes,
            }
        });
        Self {
            cache_version: plan.cache_version(),
            layout_version: plan.layout_version(),
            bytes: total(plan.assignments().iter().map(|assignment| assignment.bytes)),
            capacity: total(plan.nodes().iter().map(|node| node.capacity)),
            nodes: nodes.collect(),
            tables: tables.collect(),
            shortfalls: plan.shortfalls(),
        }
    }
}
