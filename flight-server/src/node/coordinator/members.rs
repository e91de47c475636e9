//! Decides which nodes a plan is made for. It does no I/O.

use std::collections::BTreeMap;
use std::time::Duration;

use hangar_cluster::{ClusterState, NodeId, NodeStatus};
use hangar_planner::Node;
use tokio::time::Instant;

/// Plans leave one part in so many free: segments take whole pages.
const HEADROOM: u64 = 50;
/// In a small cache that is less than the store wastes on small segments before it merges them.
const LEAST_HEADROOM_BYTES: u64 = 64 << 10;

/// A shared filesystem keeps changing a node's capacity. One part in so many is ignored.
const CAPACITY_NOISE: u64 = 50;

pub(super) struct Members {
    grace: Duration,
    missing_since: BTreeMap<NodeId, Instant>,
}

impl Members {
    pub fn new(grace: Duration) -> Self {
        Self {
            grace,
            missing_since: BTreeMap::new(),
        }
    }

    /// The serving nodes, and those of the plan that went missing less than the grace period ago.
    pub fn at(&mut self, state: &ClusterState, now: Instant) -> Vec<Node> {
        let planned = state.plan.nodes();
        let mut members = BTreeMap::new();
        for node in state
            .nodes
            .values()
            .filter(|it| it.status != NodeStatus::Draining)
        {
            let usable = node.capacity_bytes - headroom(node.capacity_bytes);
            let before = planned
                .iter()
                .find(|it| it.id == node.id)
                .map(|it| it.capacity);
            let capacity = before.filter(|it| it.abs_diff(usable) <= usable / CAPACITY_NOISE);
            let member = Node::new(node.id.clone(), capacity.unwrap_or(usable));
            members.insert(&node.id, member.with_zone(node.zone.clone()));
        }
        let earlier = std::mem::take(&mut self.missing_since);
        for node in planned {
            let leaving = state.nodes.get(&node.id).is_some_and(|it| it.leaving);
            if !members.contains_key(&node.id) && !leaving {
                // In an outage nothing is heard of any node, so its time does not count.
                let since = earlier.get(&node.id).filter(|_| state.outage.is_none());
                let since = since.copied().unwrap_or(now);
                self.missing_since.insert(node.id.clone(), since);
                if now < since + self.grace {
                    members.insert(&node.id, node.clone());
                }
            }
        }
        members.into_values().collect()
    }

    /// When the next grace period ends.
    pub fn next_change(&self, now: Instant) -> Option<Instant> {
        let ends = self.missing_since.values().map(|&since| since + self.grace);
        ends.filter(|&end| end > now).min()
    }
}

fn headroom(capacity: u64) -> u64 {
    (capacity / HEADROOM).max(LEAST_HEADROOM_BYTES.min(capacity / 8))
}
