//! The grace period, on a clock of the test's own.

#[path = "../../../src/node/coordinator/members.rs"]
mod decision;

use std::sync::Arc;
use std::time::Duration;

use hangar_cluster::{ClusterState, NodeInfo, NodeStatus};
use hangar_planner::{Node, Plan, PlanHeader};
use tokio::time::Instant;

use self::decision::Members;

const GRACE: Duration = Duration::from_secs(10);
const MB: u64 = 1_000_000;

/// A plan for nodes `a` and `b` of 1,000 MB, with these nodes alive.
fn state(live: impl IntoIterator<Item = NodeInfo>) -> ClusterState {
    let mut header = PlanHeader::default();
    header.nodes = vec![Node::new("a", 980 * MB), Node::new("b", 980 * MB)];
    let mut state = ClusterState::default();
    state.plan = Arc::new(Plan::new(header, Vec::new()));
    state.nodes = live
        .into_iter()
        .map(|it| (it.id.clone(), Arc::new(it)))
        .collect();
    state
}

fn node(id: &str, capacity: u64) -> NodeInfo {
    NodeInfo::new(id.into(), "", capacity)
}

#[test]
fn a_missing_node_keeps_its_share_for_the_grace_period_counted_from_its_last_loss() {
    let (mut members, start) = (Members::new(GRACE), Instant::now());
    let (both, one) = (
        state([node("a", 1000 * MB), node("b", 1000 * MB)]),
        state([node("a", 1000 * MB)]),
    );
    let mut outage = one.clone();
    outage.outage = Some("no answer".into());
    let timeline = [
        (0, &one, 2),
        (9, &both, 2),
        (10, &one, 2),
        (19, &one, 2),
        (30, &outage, 2),
        (39, &one, 2),
        (40, &one, 1),
    ];
    for (second, state, expected) in timeline {
        let now = start + Duration::from_secs(second);
        assert_eq!(members.at(state, now).len(), expected, "at {second}");
    }
    assert_eq!(members.next_change(start), Some(start + GRACE * 4));
}

#[test]
fn a_draining_node_keeps_its_share_unless_it_is_leaving() {
    for (leaving, expected) in [(false, 2), (true, 1)] {
        let mut draining = node("b", 1000 * MB);
        (draining.status, draining.leaving) = (NodeStatus::Draining, leaving);
        let state = state([node("a", 1000 * MB), draining]);
        assert_eq!(
            Members::new(GRACE).at(&state, Instant::now()).len(),
            expected
        );
    }
}

#[test]
fn only_a_real_change_of_capacity_counts() {
    let state = state([node("a", 990 * MB), node("b", 500 * MB)]);
    let members = Members::new(GRACE).at(&state, Instant::now());
    let expected = [Node::new("a", 980 * MB), Node::new("b", 490 * MB)];
    assert_eq!(members, expected);
}

#[test]
fn a_small_cache_keeps_a_larger_part_free() {
    let state = state([node("a", 1024 << 10), node("b", 80_000)]);
    let members = Members::new(GRACE).at(&state, Instant::now());
    assert_eq!(members, [Node::new("a", 960 << 10), Node::new("b", 70_000)]);
}
