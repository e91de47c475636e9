//! Balance, spread and movement, where splits are small beside the nodes.

use hangar_planner::*;
use rand::Rng;

use crate::plan;
use crate::scenario::*;

fn bytes(assignment: &Assignment) -> f64 {
    assignment.bytes as f64
}

fn for_each_cluster(cases: u64, check: impl Fn(u64, Vec<Demand>, Vec<Node>, Plan)) {
    for seed in 0..cases {
        let rng = &mut rng(seed);
        let count = if seed % 8 == 7 {
            40
        } else {
            rng.random_range(4..10)
        };
        let demands = skewed_demands(rng, count * 250, 4);
        let fill = rng.random_range(0.1..0.4);
        let nodes = unequal_nodes(rng, count, &demands, fill);
        let first = plan(&demands, &nodes, &Plan::default());
        check(seed, demands, nodes, first);
    }
}

fn assert_even(seed: u64, plan: &Plan) {
    let fills = relative(plan, plan.nodes(), bytes);
    assert!(
        fills.iter().all(|fill| (0.95..=1.05).contains(fill)),
        "seed {seed}: {fills:?}"
    );
    assert!(plan.left_out().is_empty(), "seed {seed}");
}

/// The heaviest node's share of one table, over its share of the capacity.
fn table_peak(plan: &Plan, table: &str, weight: fn(&Assignment) -> f64) -> f64 {
    peak(plan, |assignment| {
        if &*assignment.table == table {
            weight(assignment)
        } else {
            0.0
        }
    })
}

#[test]
fn nodes_fill_in_proportion_to_capacity() {
    for_each_cluster(24, |seed, _, _, plan| assert_even(seed, &plan));
}

#[test]
fn replicated_splits_fill_zones_evenly_and_never_share_one() {
    for_each_cluster(8, |seed, mut demands, nodes, _| {
        demands
            .iter_mut()
            .for_each(|demand| demand.parts[0].replicas = 2);
        let in_zones = nodes.iter().flat_map(|node| {
            ["x", "y", "z"].map(|z| {
                Node::new(format!("{z}{}", node.id), node.capacity).with_zone(Some(z.into()))
            })
        });
        let plan = plan(&demands, &in_zones.collect::<Vec<_>>(), &Plan::default());
        assert_even(seed, &plan);
        assert!(
            plan.assignments()
                .chunks(2)
                .all(|two| two[0].node.as_str()[..1] != two[1].node.as_str()[..1])
        );
    });
}

#[test]
fn each_table_and_its_heat_are_spread_over_all_nodes() {
    for_each_cluster(16, |seed, _, nodes, plan| {
        for table in ["t0", "t1", "t2", "t3"] {
            assert!(
                nodes
                    .iter()
                    .all(|node| plan.on_node(&node.id).any(|a| &*a.table == table))
            );
            assert!(
                table_peak(&plan, table, bytes) < 1.5,
                "seed {seed}: {table}"
            );
        }
        assert!(
            peak(&plan, |assignment| assignment.heat.into()) < 1.5,
            "seed {seed}"
        );
    });
}

#[test]
fn a_tiny_table_added_later_is_spread_and_moves_nothing() {
    for_each_cluster(7, |seed, mut demands, nodes, first| {
        let model = Demand {
            table: "tiny".into(),
            parts: vec![part("a", 100)],
            ..demands[0].clone()
        };
        demands.extend((0..nodes.len() as u32 * 4).map(|row_group| Demand {
            row_group,
            heat: 0.0,
            ..model.clone()
        }));
        let second = plan(&demands, &nodes, &first);
        assert!(
            nodes
                .iter()
                .all(|node| second.on_node(&node.id).any(|a| &*a.table == "tiny")),
            "seed {seed}"
        );
        assert_eq!(
            PlanDiff::between(&first, &second).moved_bytes,
            0,
            "seed {seed}"
        );
    });
}

#[test]
fn splits_that_turn_hot_on_one_node_are_spread() {
    for_each_cluster(7, |seed, mut demands, nodes, first| {
        for demand in &mut demands {
            let held = &first.holders(
                &demand.table,
                &demand.file,
                &demand.file_version,
                demand.row_group,
            )[0];
            let is_hot = held.node == nodes[0].id && &*demand.table == "t0";
            demand.heat = if is_hot { held.bytes as f64 } else { 0.0 };
        }
        let second = plan(&demands, &nodes, &first);
        assert_even(seed, &second);
        let heat = relative(&second, &nodes, |assignment| assignment.heat.into());
        let before = relative(&first, &nodes, |a| f64::from(a.node == nodes[0].id));
        assert!(
            heat[0] < 1.5f64.max(before[0] / 3.0),
            "seed {seed}: {heat:?}"
        );
    });
}

#[test]
fn a_join_or_a_leave_moves_little_more_than_it_must() {
    for_each_cluster(24, |seed, demands, nodes, first| {
        let joined = [&nodes[..], &[Node::new("new", nodes[0].capacity)]].concat();
        for nodes in [&joined[..], &nodes[1..]] {
            let second = plan(&demands, nodes, &first);
            assert_even(seed, &second);
            let moved = PlanDiff::between(&first, &second).moved_bytes as f64;
            let least = least_moves(&first, nodes, true);
            assert!(
                (least..1.1 * least).contains(&(moved + 1.0)),
                "seed {seed}: {}",
                moved / least
            );
        }
    });
}

#[test]
fn with_least_moves_a_join_only_relieves_the_fullest_nodes() {
    let mut options = AllocateOptions::default();
    options.least_moves = true;
    for_each_cluster(8, |seed, demands, mut nodes, first| {
        nodes.push(Node::new(
            "new",
            nodes.iter().map(|node| node.capacity).sum::<u64>() / 4,
        ));
        let second = allocate(&demands, &nodes, &first, &options).unwrap();
        assert!(peak(&second, bytes) <= 1.05, "seed {seed}");
        let moved = PlanDiff::between(&first, &second).moved_bytes as f64;
        assert!(
            moved <= 1.1 * least_moves(&first, &nodes, false),
            "seed {seed}"
        );
    });
}

#[test]
fn noise_in_heat_moves_nothing() {
    for_each_cluster(8, |seed, mut demands, nodes, first| {
        let rng = &mut rng(seed);
        demands
            .iter_mut()
            .for_each(|demand| demand.heat *= rng.random_range(0.85..1.15));
        assert!(
            plan(&demands, &nodes, &first).same_placement(&first),
            "seed {seed}"
        );
    });
}

#[test]
fn measured_sizes_replace_estimates_without_reshuffling() {
    for_each_cluster(8, |seed, estimated, nodes, first| {
        let rng = &mut rng(seed);
        // Real sizes that still fit, and ones that no longer do. A third has been built.
        for growth in [1.6, 12.0] {
            let mut built: Vec<Assignment> =
                first.assignments().iter().step_by(3).cloned().collect();
            for assignment in &mut built {
                assignment.bytes =
                    (assignment.bytes as f64 * growth * rng.random_range(0.95..1.05)) as u64;
            }
            let mut demands = estimated.clone();
            apply_measured(&mut demands, &built);
            let scale = wanted_bytes(&demands) as f64 / wanted_bytes(&estimated) as f64;
            assert!((scale / growth - 1.0).abs() < 0.02, "seed {seed}: {scale}");

            let second = plan(&demands, &nodes, &first);
            let diff = PlanDiff::between(&first, &second);
            assert_eq!(second.left_out().is_empty(), growth < 2.0);
            assert!(
                diff.moved_bytes < diff.kept_bytes / 20,
                "seed {seed}: {diff:?}"
            );
            for real in &built {
                let held =
                    second.holders(&real.table, &real.file, &real.file_version, real.row_group);
                assert!(held.iter().all(|held| held.bytes == real.bytes));
            }
        }
    });
}
