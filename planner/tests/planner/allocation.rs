//! The rules that hold for every input, however awkward.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use hangar_planner::*;
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

use crate::plan;
use crate::scenario::*;

/// Few and coarse splits, mixed priorities, parts and replicas, and often too little room. One case
/// in ten has more nodes than the allocator compares in full.
fn awkward(rng: &mut StdRng) -> (Vec<Demand>, Vec<Node>) {
    let count = if rng.random_bool(0.1) {
        rng.random_range(33..50)
    } else {
        rng.random_range(1..8)
    };
    let (splits, tables) = (rng.random_range(1..12 * count + 20), rng.random_range(1..5));
    let mut demands = skewed_demands(rng, splits, tables);
    let is_cold = rng.random_bool(0.3);
    for demand in &mut demands {
        demand.heat *= if is_cold { 0.0 } else { 1.0 };
        if rng.random_bool(0.2) {
            demand
                .parts
                .push(part("extra", rng.random_range(0..40 * MIB)));
        }
        for part in &mut demand.parts {
            part.priority = rng.random_range(-1..2);
            part.replicas = [1, 1, 1, 2, 2, 3][rng.random_range(0..6)];
            part.source = if rng.random_bool(0.2) {
                RuleSource::Heat
            } else {
                RuleSource::Explicit
            };
        }
    }
    let fill = rng.random_range(-2.0..2.0f64).exp2();
    let mut nodes = unequal_nodes(rng, count, &demands, fill);
    let zones = rng.random_range(0..4);
    for node in &mut nodes {
        node.zone = (zones > 0).then(|| format!("z{}", rng.random_range(0..zones)));
        node.capacity *= u64::from(rng.random_bool(0.97));
    }
    (demands, nodes)
}

/// Runs `check` on first plans, and on the plans that follow changes to everything.
fn for_each_plan(cases: u64, check: impl Fn(u64, &[Demand], &[Node], &Plan, &Plan)) {
    for seed in 0..cases {
        let rng = &mut rng(seed);
        let (mut demands, mut nodes) = awkward(rng);
        let first = plan(&demands, &nodes, &Plan::default());
        check(seed, &demands, &nodes, &Plan::default(), &first);

        nodes.push(Node::new("new", nodes[0].capacity).with_zone(Some("z9".into())));
        nodes.swap_remove(rng.random_range(0..nodes.len()));
        demands.retain(|_| rng.random_bool(0.9));
        for demand in &mut demands {
            demand.heat *= rng.random_range(-3.0..3.0f64).exp2();
            let part = &mut demand.parts[0];
            part.bytes = (part.bytes as f64 * rng.random_range(0.8..1.5)) as u64;
            if rng.random_bool(0.1) {
                (part.priority, part.replicas) = (rng.random_range(-1..3), rng.random_range(1..4));
            }
        }
        check(
            seed,
            &demands,
            &nodes,
            &first,
            &plan(&demands, &nodes, &first),
        );
    }
}

fn holders<'a>(plan: &'a Plan, demand: &Demand) -> &'a [Assignment] {
    plan.holders(
        &demand.table,
        &demand.file,
        &demand.file_version,
        demand.row_group,
    )
}

fn holds(assignment: &Assignment, part: &Part) -> bool {
    assignment.columns.contains(&part.columns[0])
}

fn used(plan: &Plan, node: &Node) -> u64 {
    plan.on_node(&node.id)
        .map(|assignment| assignment.bytes)
        .sum()
}

#[test]
fn no_node_exceeds_its_capacity() {
    for_each_plan(100, |seed, _, nodes, _, plan| {
        assert!(
            nodes.iter().all(|node| used(plan, node) <= node.capacity),
            "seed {seed}"
        );
        let on_nodes: usize = nodes
            .iter()
            .map(|node| plan.on_node(&node.id).count())
            .sum();
        assert_eq!(on_nodes, plan.assignments().len(), "seed {seed}");
    });
}

#[test]
fn every_wanted_byte_is_placed_or_reported() {
    for_each_plan(100, |seed, demands, _, _, plan| {
        for demand in demands {
            let left = plan.left_out().iter();
            let left = left
                .filter(|left| (&left.file, left.row_group) == (&demand.file, demand.row_group));
            let placed: u64 = holders(plan, demand).iter().map(|held| held.bytes).sum();
            let wanted = wanted_bytes(std::slice::from_ref(demand));
            assert_eq!(
                placed + left.map(|left| left.bytes).sum::<u64>(),
                wanted,
                "seed {seed}"
            );
            for held in holders(plan, demand) {
                let parts = demand.parts.iter().filter(|part| holds(held, part));
                assert_eq!(
                    parts.map(|part| part.bytes).sum::<u64>(),
                    held.bytes,
                    "seed {seed}"
                );
            }
        }
        let summed: u64 = plan
            .shortfalls()
            .iter()
            .map(|shortfall| shortfall.bytes)
            .sum();
        assert_eq!(
            summed,
            plan.left_out().iter().map(|left| left.bytes).sum::<u64>()
        );
    });
}

#[test]
fn nothing_is_left_out_in_favour_of_a_lower_rank() {
    let checked = std::cell::Cell::new(0);
    for_each_plan(100, |seed, demands, nodes, _, plan| {
        let rank = |part: &Part, replica: usize| (part.source, Reverse(part.priority), replica);
        let mut on_node: BTreeMap<&NodeId, Vec<_>> = BTreeMap::new();
        for demand in demands {
            for held in holders(plan, demand) {
                let parts = demand.parts.iter().filter(|part| holds(held, part));
                let ranked = parts.map(|part| (rank(part, held.replica as usize), part.bytes));
                on_node.entry(&held.node).or_default().extend(ranked);
            }
        }
        for demand in demands.iter().filter(|demand| demand.parts.len() == 1) {
            let (part, holders) = (&demand.parts[0], holders(plan, demand));
            if holders.len() == part.replicas as usize {
                continue;
            }
            for node in nodes
                .iter()
                .filter(|node| holders.iter().all(|held| held.node != node.id))
            {
                let held = on_node.get(&node.id).into_iter().flatten();
                let ahead = held.filter(|(other, _)| *other <= rank(part, holders.len()));
                let room = node.capacity - ahead.map(|(_, bytes)| bytes).sum::<u64>();
                assert!(
                    room < part.bytes,
                    "seed {seed}: {demand:?} fits on {}",
                    node.id
                );
                checked.set(checked.get() + 1);
            }
        }
    });
    assert!(checked.get() > 1000);
}

#[test]
fn replicas_are_on_different_nodes_and_share_a_zone_only_for_lack_of_room() {
    for_each_plan(100, |seed, demands, nodes, _, plan| {
        let zone = |id: &NodeId| {
            nodes
                .iter()
                .find(|node| node.id == *id)
                .unwrap()
                .zone
                .clone()
        };
        let free: Vec<u64> = nodes
            .iter()
            .map(|node| node.capacity - used(plan, node))
            .collect();
        for holders in demands.iter().map(|demand| holders(plan, demand)) {
            let distinct: BTreeSet<_> = holders.iter().map(|held| &held.node).collect();
            assert_eq!(distinct.len(), holders.len(), "seed {seed}");
            let zones: Vec<_> = holders.iter().filter_map(|held| zone(&held.node)).collect();
            for held in holders {
                if zones
                    .iter()
                    .filter(|&other| Some(other) == zone(&held.node).as_ref())
                    .count()
                    > 1
                {
                    let unused =
                        |node: &Node| node.zone.as_ref().is_some_and(|z| !zones.contains(z));
                    let fits = nodes
                        .iter()
                        .zip(&free)
                        .any(|(node, &free)| unused(node) && free >= held.bytes);
                    assert!(!fits, "seed {seed}: {holders:?}");
                }
            }
        }
    });
}

#[test]
fn planning_again_changes_nothing() {
    for_each_plan(300, |seed, demands, nodes, _, first| {
        let again = plan(demands, nodes, first);
        assert_eq!(again.assignments(), first.assignments(), "seed {seed}");
        assert_eq!(again.cache_version(), first.cache_version().next());
    });
}

#[test]
fn the_order_of_the_input_does_not_change_the_plan() {
    for_each_plan(100, |seed, demands, nodes, previous, expected| {
        let rng = &mut rng(seed);
        let (mut demands, mut nodes) = (demands.to_vec(), nodes.to_vec());
        let mut held = previous.assignments().to_vec();
        demands.shuffle(rng);
        demands.iter_mut().for_each(|demand| demand.parts.reverse());
        nodes.shuffle(rng);
        held.shuffle(rng);
        let previous = Plan::new(previous.header().clone(), held);
        assert!(
            plan(&demands, &nodes, &previous) == *expected,
            "seed {seed}"
        );
    });
}

fn uniform(splits: u32, bytes: u64) -> Vec<Demand> {
    let demand = |row_group| Demand {
        table: "t".into(),
        file: "f".into(),
        file_version: "v".into(),
        row_group,
        heat: 1.0,
        parts: vec![part("a", bytes)],
    };
    (0..splits).map(demand).collect()
}

#[test]
fn each_reason_for_leaving_out_is_reported() {
    let mut demands = uniform(3, 60);
    demands[0].parts[0].replicas = 2;
    demands[2].parts[0].bytes = 101;
    let plan = plan(&demands, &[Node::new("a", 100)], &Plan::default());
    let reasons: Vec<_> = plan
        .left_out()
        .iter()
        .map(|left| (left.row_group, left.reason))
        .collect();
    assert_eq!(
        reasons,
        [
            (0, Reason::TooFewNodes),
            (1, Reason::NoRoom),
            (2, Reason::TooLarge)
        ]
    );
    assert_eq!(
        plan.shortfalls()[0].to_string(),
        "60 B in 1 split of t: no node has room"
    );
}

#[test]
fn with_no_nodes_everything_is_left_out() {
    let plan = plan(&uniform(3, 60), &[], &Plan::default());
    let [shortfall] = plan.shortfalls() else {
        panic!("{plan:?}")
    };
    assert_eq!(
        (shortfall.reason, shortfall.splits, shortfall.bytes),
        (Reason::TooFewNodes, 3, 180)
    );
}

#[test]
fn a_held_split_yields_only_to_a_much_hotter_one() {
    let (mut demands, nodes) = (uniform(2, 60), [Node::new("a", 100)]);
    let first = plan(&demands, &nodes, &Plan::default());
    for (heat, held) in [(1.0, 0), (1.9, 0), (3.0, 1)] {
        demands[1].heat = heat;
        assert_eq!(
            plan(&demands, &nodes, &first).assignments()[0].row_group,
            held
        );
    }
}

#[test]
fn added_columns_are_built_beside_the_ones_already_held() {
    let (mut demands, nodes) = (
        uniform(12, 10),
        ["a", "b", "c"].map(|id| Node::new(id, 1000)),
    );
    let first = plan(&demands, &nodes, &Plan::default());
    demands.iter_mut().for_each(|demand| {
        demand.parts.push(Part {
            priority: -1,
            ..part("b", 30)
        })
    });
    let diff = PlanDiff::between(&first, &plan(&demands, &nodes, &first));
    assert_eq!(
        (
            diff.kept_bytes,
            diff.added_bytes,
            diff.moved_bytes,
            diff.dropped_bytes
        ),
        (120, 360, 0, 0)
    );
}

#[test]
fn repeated_or_impossible_input_is_refused() {
    let fail = |demands: &[Demand], nodes: &[Node]| {
        allocate(demands, nodes, &Plan::default(), &Default::default())
            .unwrap_err()
            .to_string()
    };
    let node = [Node::new("a", 1)];
    assert_eq!(
        fail(&[], &[node.clone(), node.clone()].concat()),
        "nodes[1].id: \"a\" is repeated"
    );
    assert!(fail(&[uniform(1, 1), uniform(1, 1)].concat(), &node).contains("twice"));
    assert!(fail(&uniform(2, u64::MAX), &node).contains("4 EiB"));
    assert!(fail(&[], &[Node::new("a", u64::MAX)]).contains("4 EiB"));
}

#[test]
fn splits_move_to_gather_room_for_a_large_one() {
    let (mut demands, nodes) = (uniform(11, 10), ["a", "b"].map(|id| Node::new(id, 100)));
    let first = plan(&demands[1..], &nodes, &Plan::default());
    demands[0].parts[0].bytes = 80;
    let second = plan(&demands, &nodes, &first);
    assert_eq!(second.left_out(), []);
    assert_eq!(PlanDiff::between(&first, &second).moved_bytes, 40);
}

#[test]
fn among_equals_a_small_table_is_held_whole_before_a_large_one() {
    let mut demands = uniform(20, 50);
    demands.extend(uniform(4, 10).into_iter().map(|demand| Demand {
        table: "u".into(),
        ..demand
    }));
    demands.iter_mut().for_each(|demand| demand.heat = 0.0);
    let plan = plan(&demands, &[Node::new("a", 200)], &Plan::default());
    assert_eq!((plan.of_table("t").len(), plan.of_table("u").len()), (3, 4));
}
