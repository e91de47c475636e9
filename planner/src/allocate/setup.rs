//! Turns the caller's input into a board, with the previous plan on it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use super::board::{Board, Holder, Layer, Load, Replica, Table};
use crate::base::error::PlanError;
use crate::base::ids::NodeId;
use crate::model::demand::{Demand, Part};
use crate::model::names::check_unique_nodes;
use crate::model::plan::{Node, Plan};
use crate::model::table::total;

/// Below this, no sum in the search overflows.
const MAX_TOTAL_BYTES: u64 = u64::MAX / 4;
/// The hottest split's heat, as a whole number.
const HEAT_SCALE: f64 = (1u64 << 30) as f64;

/// Sorts and checks the input. All that follows depends on this order alone.
pub(super) fn in_order<'a>(
    demands: &'a [Demand],
    nodes: &[Node],
) -> Result<(Vec<&'a Demand>, Vec<Node>), PlanError> {
    check_unique_nodes("nodes", nodes)?;
    if total(nodes.iter().map(|node| node.capacity)) > MAX_TOTAL_BYTES {
        return Err(PlanError::field(
            "nodes",
            "the capacities add up to more than 4 EiB",
        ));
    }
    let parts = demands.iter().flat_map(|demand| &demand.parts);
    let copies = |part: &Part| u64::from(part.replicas).min(nodes.len() as u64);
    if total(parts.map(|part| part.bytes.saturating_mul(copies(part)))) > MAX_TOTAL_BYTES {
        return Err(PlanError::field(
            "splits",
            "the sizes add up to more than 4 EiB",
        ));
    }
    let mut nodes = nodes.to_vec();
    nodes.sort_unstable_by(|a, b| a.id.cmp(&b.id));

    // Sorting files, and then numbers, compares far fewer long URLs than sorting splits would.
    let mut files: HashMap<_, Vec<(u32, &Demand)>> = HashMap::new();
    for demand in demands {
        let (table, file, version, row_group) = demand.split();
        files
            .entry((table, file, version))
            .or_default()
            .push((row_group, demand));
    }
    let mut files: Vec<_> = files.into_iter().collect();
    files.sort_unstable_by(|a, b| a.0.cmp(&b.0));
    let mut sorted = Vec::with_capacity(demands.len());
    for ((table, file, _), mut splits) in files {
        splits.sort_unstable_by_key(|(row_group, _)| *row_group);
        if let Some(pair) = splits.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            let problem = format!("row group {} of {file:?} is in {table:?} twice", pair[0].0);
            return Err(PlanError::field("splits", problem));
        }
        sorted.extend(splits.into_iter().map(|(_, demand)| demand));
    }
    Ok((sorted, nodes))
}

/// A demand's heat, with nonsense taken as none.
pub(super) fn heat(demand: &Demand) -> f64 {
    if demand.heat.is_finite() {
        demand.heat.max(0.0)
    } else {
        0.0
    }
}

/// A board with nothing placed.
pub(super) fn board<'a>(demands: &[&'a Demand], nodes: &[Node]) -> Board<'a> {
    let capacity = total(nodes.iter().map(|node| node.capacity));
    let mut board = Board {
        nodes: Vec::new(),
        zones: Vec::new(),
        tables: Vec::new(),
        replicas: Vec::with_capacity(demands.len()),
        layers: Vec::with_capacity(demands.len()),
        wanted: Load::default(),
        capacity,
        by_fill: (0..nodes.len())
            .filter(|&at| nodes[at].capacity > 0)
            .map(|at| (0, at))
            .collect(),
    };
    let mut named_zones = BTreeMap::new();
    for (at, node) in nodes.iter().enumerate() {
        let next = board.zones.len();
        let zone = node
            .zone
            .as_ref()
            .map_or(next, |name| *named_zones.entry(name).or_insert(next));
        board.zones.resize(next.max(zone + 1), Vec::new());
        board.zones[zone].push(at);
        board.nodes.push(Holder {
            capacity: node.capacity,
            share: node.capacity.max(1) as f64 / capacity.max(1) as f64,
            zone,
            load: Load::default(),
            replicas: 0,
        });
    }

    let hottest = demands
        .iter()
        .map(|demand| heat(demand))
        .fold(f64::MIN_POSITIVE, f64::max);
    let mut split = 0;
    for of_table in demands.chunk_by(|a, b| a.table == b.table) {
        let first = board.replicas.len();
        let mut wanted = Load::default();
        for demand in of_table {
            wanted.add(add_split(
                &mut board,
                split,
                demand,
                heat(demand) / hottest * HEAT_SCALE,
            ));
            split += 1;
        }
        board
            .tables
            .push(Table::new(first..board.replicas.len(), wanted, nodes.len()));
        board.wanted.add(wanted);
    }
    board
}

/// Adds the replicas of one split, and returns their load.
fn add_split<'a>(board: &mut Board<'a>, split: usize, demand: &'a Demand, heat: f64) -> Load {
    let mut parts: Vec<&Part> = demand.parts.iter().collect();
    parts.sort_by_key(|&part| (part.rank(), Reverse(part.replicas), &part.columns));
    let most = parts
        .iter()
        .map(|part| part.replicas as usize)
        .max()
        .unwrap_or(0);
    let count = most.min(board.nodes.len());
    let family = board.replicas.len()..board.replicas.len() + count;
    let mut wanted = Load::default();
    for number in 0..count {
        let first = board.layers.len();
        let mut load = Load {
            bytes: 0,
            heat: (heat / count as f64) as u64,
        };
        for &part in parts.iter().filter(|part| part.replicas as usize > number) {
            load.bytes += part.bytes;
            board.layers.push(Layer {
                part,
                cumulative: load.bytes,
            });
        }
        wanted.add(load);
        board.replicas.push(Replica {
            split,
            table: board.tables.len(),
            family: family.clone(),
            layers: first..board.layers.len(),
            heat: load.heat,
            node: None,
            held: 0,
            home: None,
        });
    }
    wanted
}

/// Places what is still wanted where `previous` has it, even if that overfills a node.
pub(super) fn adopt(board: &mut Board<'_>, demands: &[&Demand], nodes: &[Node], previous: &Plan) {
    let positions: HashMap<&NodeId, usize> = nodes.iter().map(|node| &node.id).zip(0..).collect();
    let mut old = previous.assignments().iter().peekable();
    let mut first = 0;
    while let Some(Replica { split, family, .. }) = board.replicas.get(first) {
        let split = demands[*split].split();
        let mut vacant = family.clone();
        first = family.end;
        while old
            .next_if(|assignment| assignment.split() < split)
            .is_some()
        {}
        while let Some(assignment) = old.next_if(|assignment| assignment.split() == split) {
            let Some(&node) = positions.get(&assignment.node) else {
                continue;
            };
            if vacant.is_empty() || board.siblings(vacant.start).any(|other| other == node) {
                continue;
            }
            let replica = vacant.start;
            vacant.start += 1;
            let built = &assignment.columns;
            let layers = board.layers[board.replicas[replica].layers.clone()].iter();
            let held = layers.take_while(|Layer { part, .. }| {
                part.columns == *built || part.columns.iter().all(|name| built.contains(name))
            });
            // A split whose columns change stays with the ones that are already built.
            let held = held.count().max(1);
            board.set(replica, node, held);
            board.replicas[replica].home = Some(node);
        }
    }
}
