//! Balance and movement, beside two common ways of placing files.

use std::collections::BTreeSet;

use hangar_planner::*;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::scenario::*;

const SEEDS: u64 = 5;
const SPLITS_PER_NODE: usize = 500;

type Method = fn(&[Demand], &[Node], &Plan) -> Plan;

fn hangar(demands: &[Demand], nodes: &[Node], previous: &Plan) -> Plan {
    allocate(demands, nodes, previous, &AllocateOptions::default()).unwrap()
}

fn hangar_least_moves(demands: &[Demand], nodes: &[Node], previous: &Plan) -> Plan {
    let mut options = AllocateOptions::default();
    options.least_moves = true;
    allocate(demands, nodes, previous, &options).unwrap()
}

fn round_robin(demands: &[Demand], nodes: &[Node], _: &Plan) -> Plan {
    let files: Vec<_> = demands
        .iter()
        .map(|d| &d.file)
        .collect::<BTreeSet<_>>()
        .into_iter()
        .collect();
    place(demands, nodes, |demand| {
        &nodes[files.binary_search(&&demand.file).unwrap() % nodes.len()]
    })
}

fn rendezvous(demands: &[Demand], nodes: &[Node], _: &Plan) -> Plan {
    by_highest(demands, nodes, |hash, _| hash)
}

fn weighted_rendezvous(demands: &[Demand], nodes: &[Node], _: &Plan) -> Plan {
    by_highest(demands, nodes, |hash, node| {
        node.capacity as f64 / -hash.ln()
    })
}

/// Each split goes to the node that scores highest on a hash of both, between 0 and 1.
fn by_highest(demands: &[Demand], nodes: &[Node], score: fn(f64, &Node) -> f64) -> Plan {
    place(demands, nodes, |demand| {
        let split = xxh3_64(format!("{}#{}", demand.file, demand.row_group).as_bytes());
        let hash = |node: &Node| {
            xxh3_64_with_seed(node.id.as_str().as_bytes(), split) as f64 / u64::MAX as f64
        };
        let scored = nodes.iter().map(|node| (score(hash(node), node), node));
        scored.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1
    })
}

fn place<'a>(demands: &[Demand], nodes: &[Node], node: impl Fn(&Demand) -> &'a Node) -> Plan {
    let assignments = demands.iter().map(|demand| Assignment {
        node: node(demand).id.clone(),
        table: demand.table.clone(),
        file: demand.file.clone(),
        file_version: demand.file_version.clone(),
        row_group: demand.row_group,
        columns: demand.parts[0].columns.clone(),
        bytes: demand.parts[0].bytes,
        replica: 0,
        heat: demand.heat as f32,
    });
    let mut header = PlanHeader::default();
    header.nodes = nodes.to_vec();
    Plan::new(header, assignments.collect())
}

/// Fullest, emptiest and hottest node, then the bytes moved by a join (against both bounds), by a
/// leave, and by no change.
fn measure(method: Method, count: usize, seed: u64) -> [f64; 7] {
    let rng = &mut rng(seed);
    let demands = skewed_demands(rng, count * SPLITS_PER_NODE, 8);
    let joined = unequal_nodes(rng, count + 1, &demands, 0.25);
    let (nodes, left) = (&joined[..count], &joined[1..count]);
    let first = method(&demands, nodes, &Plan::default());
    let [after_join, after_leave, again] =
        [&joined[..], left, nodes].map(|n| method(&demands, n, &first));

    let plans = [&first, &after_join, &after_leave];
    assert!(
        plans
            .iter()
            .all(|plan| plan.assignments().len() == demands.len())
    );
    let fills = plans
        .map(|plan| relative(plan, plan.nodes(), |a| a.bytes as f64))
        .concat();
    let moved = |plan| PlanDiff::between(&first, plan).moved_bytes as f64;
    let over = |moved: f64, least: f64| if moved == least { 1.0 } else { moved / least };
    [
        fills.iter().copied().fold(0.0, f64::max),
        fills.iter().copied().fold(1.0, f64::min),
        plans
            .map(|plan| peak(plan, |a| a.heat.into()))
            .into_iter()
            .fold(0.0, f64::max),
        over(moved(&after_join), least_moves(&first, &joined, true)),
        over(moved(&after_join), least_moves(&first, &joined, false)),
        over(moved(&after_leave), least_moves(&first, left, true)),
        moved(&again),
    ]
}

pub fn run() {
    let methods: [(&str, Method); 5] = [
        ("Hangar", hangar),
        ("Hangar, least moves", hangar_least_moves),
        ("Round-robin by file", round_robin),
        ("Rendezvous", rendezvous),
        ("Weighted rendezvous", weighted_rendezvous),
    ];
    println!(
        "The worst of {SEEDS} seeds. Moves are relative to a lower bound for a balance within 5%.\n"
    );
    println!(
        "| Nodes | Method | Fullest | Emptiest | Hottest | Join, both sides | Join, fullest only | Leave | No change |"
    );
    println!("|---|---|---|---|---|---|---|---|---|");
    for count in [4, 10, 50] {
        for (name, method) in methods {
            let runs: Vec<[f64; 7]> = (0..SEEDS)
                .map(|seed| measure(method, count, seed))
                .collect();
            let most = |at: usize| runs.iter().map(|run| run[at]).fold(0.0, f64::max);
            let emptiest = runs.iter().map(|run| run[1]).fold(1.0, f64::min);
            let [fullest, hottest, join, join_fullest, leave] = [0, 2, 3, 4, 5].map(most);
            println!(
                "| {count} | {name} | {fullest:.3} | {emptiest:.3} | {hottest:.2} | {join:.2} | {join_fullest:.2} | {leave:.2} | {} |",
                format_size(most(6) as u64)
            );
        }
    }
}
