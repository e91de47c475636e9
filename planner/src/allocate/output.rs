//! Reads the plan off a finished board.

use std::collections::{BTreeMap, HashMap};

use super::board::{Board, Layer};
use super::setup;
use crate::model::demand::{Demand, Part};
use crate::model::plan::{Assignment, Columns, LeftOut, Node, Plan, PlanHeader, Reason, Shortfall};

pub(super) fn plan(
    board: &Board<'_>,
    demands: &[&Demand],
    nodes: Vec<Node>,
    previous: &Plan,
) -> Plan {
    let left_out = left_out(board, demands, &nodes);
    let assignments = assignments(board, demands, &nodes);
    let header = PlanHeader {
        cache_version: previous.cache_version().next(),
        layout_version: previous.layout_version(),
        nodes,
        shortfalls: shortfalls(&left_out),
    };
    Plan::from_sorted(header, assignments, left_out)
}

fn assignments(board: &Board<'_>, demands: &[&Demand], nodes: &[Node]) -> Vec<Assignment> {
    let mut unions: HashMap<Vec<&Columns>, Columns> = HashMap::new();
    let mut assignments = Vec::with_capacity(board.nodes.iter().map(|node| node.replicas).sum());
    for (at, replica) in board.replicas.iter().enumerate() {
        let Some(node) = replica.node else { continue };
        let demand = demands[replica.split];
        let columns = match &board.layers[replica.layers.clone()][..replica.held] {
            [only] => &only.part.columns,
            layers => unions
                .entry(layers.iter().map(|layer| &layer.part.columns).collect())
                .or_insert_with_key(|sets| {
                    let mut names: Vec<_> =
                        sets.iter().flat_map(|set| set.iter().cloned()).collect();
                    names.sort_unstable();
                    names.into()
                }),
        };
        let heat = setup::heat(demand) / (board.siblings(at).count() + 1) as f64;
        assignments.push(Assignment {
            node: nodes[node].id.clone(),
            table: demand.table.clone(),
            file: demand.file.clone(),
            file_version: demand.file_version.clone(),
            row_group: demand.row_group,
            columns: columns.clone(),
            bytes: board.load(at).bytes,
            replica: (at - replica.family.start) as u32,
            heat: (heat as f32).min(f32::MAX),
        });
    }
    assignments
}

fn left_out(board: &Board<'_>, demands: &[&Demand], nodes: &[Node]) -> Vec<LeftOut> {
    let largest = nodes.iter().map(|node| node.capacity).max().unwrap_or(0);
    let mut left_out = Vec::new();
    let mut replicas = board.replicas.iter().enumerate().peekable();
    for (split, demand) in demands.iter().enumerate() {
        let mut report = |part: &Part, replica: usize, bytes, reason| {
            left_out.push(LeftOut {
                table: demand.table.clone(),
                file: demand.file.clone(),
                row_group: demand.row_group,
                columns: part.columns.clone(),
                bytes,
                replica: replica as u32,
                source: part.source,
                reason,
            });
        };
        while let Some((at, replica)) = replicas.next_if(|(_, replica)| replica.split == split) {
            for Layer { part, cumulative } in &board.layers[replica.layers.clone()][replica.held..]
            {
                let reason = if *cumulative > largest {
                    Reason::TooLarge
                } else {
                    Reason::NoRoom
                };
                report(part, at - replica.family.start, part.bytes, reason);
            }
        }
        let mut short: Vec<&Part> = demand
            .parts
            .iter()
            .filter(|part| part.replicas as usize > nodes.len())
            .collect();
        short.sort_by_key(|&part| &part.columns);
        for part in short {
            let missing = u64::from(part.replicas) - nodes.len() as u64;
            report(
                part,
                nodes.len(),
                part.bytes.saturating_mul(missing),
                Reason::TooFewNodes,
            );
        }
    }
    left_out
}

fn shortfalls(left_out: &[LeftOut]) -> Vec<Shortfall> {
    let mut sums = BTreeMap::new();
    for left in left_out {
        let (splits, bytes, last) = sums
            .entry((&left.table, left.source, left.reason))
            .or_insert((0, 0u64, None));
        let split = Some((&left.file, left.row_group));
        *splits += u64::from(*last != split);
        *bytes = bytes.saturating_add(left.bytes);
        *last = split;
    }
    let sums = sums
        .into_iter()
        .map(|((table, source, reason), (splits, bytes, _))| Shortfall {
            table: table.clone(),
            source,
            reason,
            splits,
            bytes,
        });
    sums.collect()
}
