//! Logs what happens in the cluster, so that any one node's log tells the story.

use hangar_cluster::{ClusterState, NodeId, NodeInfo, NodeStatus};
use hangar_planner::{RuleSource, format_size};
use tracing::{info, warn};

use crate::node::Node;

/// Logs how the node starts. The future logs each later change.
pub(super) fn keep(node: &Node) -> impl Future<Output = ()> + use<> {
    let mut states = node.hangar().control().watch();
    let (mut before, own) = (states.borrow_and_update().clone(), node.id().clone());
    let usage = node
        .hangar()
        .store()
        .map(|store| store.usage())
        .unwrap_or_default();
    info!(
        version = env!("CARGO_PKG_VERSION"),
        node = own.as_str(),
        capacity = format_size(usage.capacity_bytes()),
        chunks_kept = usage.memory.chunks + usage.disk.chunks,
        other_nodes = before.nodes.keys().filter(|id| **id != own).count(),
        coordinator = before.coordinator.as_ref().map(NodeId::as_str),
        "started"
    );
    async move {
        while states.changed().await.is_ok() {
            let now = states.borrow_and_update().clone();
            members(&before, &now, &own);
            tables(&before, &now);
            plan(&before, &now);
            if let (Some(before), Some(now)) = (before.nodes.get(&own), now.nodes.get(&own)) {
                share(before, now);
            }
            before = now;
        }
    }
}

fn members(before: &ClusterState, now: &ClusterState, own: &NodeId) {
    let draining = |node: &NodeInfo| node.status == NodeStatus::Draining;
    for (id, is) in now.nodes.iter().filter(|(id, _)| *id != own) {
        let (node, address) = (id.as_str(), is.address.as_str());
        match (before.nodes.get(id).map(|was| draining(was)), draining(is)) {
            (None | Some(true), false) => info!(node, address, "a node has joined"),
            (None | Some(false), true) => info!(node, "a node is draining"),
            _ => {}
        }
    }
    for (id, was) in before.nodes.iter().filter(|(id, _)| *id != own) {
        match (now.nodes.contains_key(id), draining(was)) {
            (true, _) => {}
            (false, true) => info!(node = id.as_str(), "a node has left"),
            (false, false) => warn!(
                node = id.as_str(),
                "a node is gone; its share moves unless it is back within --grace"
            ),
        }
    }
    if let Some(node) = &now.coordinator
        && now.coordinator != before.coordinator
    {
        info!(node = node.as_str(), "a coordinator was elected");
    }
}

fn tables(before: &ClusterState, now: &ClusterState) {
    if before.layout_version == now.layout_version {
        return;
    }
    for (table, is) in now.tables.iter() {
        if before.tables.get(table) != Some(is) {
            info!(table, location = is.location, "a table was defined");
        }
        if let (Some(_), None) = (before.layouts.get(table), now.layouts.get(table)) {
            info!(table, "a table is no longer to be cached");
        } else if before.layouts.get(table) != now.layouts.get(table) {
            info!(table, "a table has a new layout");
        }
    }
    for table in before
        .tables
        .keys()
        .filter(|it| !now.tables.contains_key(*it))
    {
        info!(table, "a table was dropped");
    }
}

fn plan(before: &ClusterState, now: &ClusterState) {
    let plan = &now.plan;
    if plan.cache_version() == before.plan.cache_version() {
        return;
    }
    let bytes = plan.assignments().iter().map(|it| it.bytes);
    info!(
        plan = plan.cache_version().0,
        nodes = plan.nodes().len(),
        splits = plan.assignments().len(),
        size = format_size(bytes.fold(0, u64::saturating_add)),
        "a plan was published"
    );
    for shortfall in plan.shortfalls() {
        if shortfall.source == RuleSource::Explicit && !before.plan.shortfalls().contains(shortfall)
        {
            warn!(left_out = %shortfall, "the plan holds less than was asked for");
        }
    }
}

fn share(before: &NodeInfo, now: &NodeInfo) {
    let caught_up =
        |node: &NodeInfo| (node.status == NodeStatus::Ready).then_some(node.cache_version);
    if caught_up(now).is_some() && caught_up(now) != caught_up(before) && !now.builds.is_empty() {
        info!(
            plan = now.cache_version.0,
            splits = now.builds.values().map(|it| it.splits).sum::<u64>(),
            built = now.builds.values().map(|it| it.built).sum::<u64>(),
            used = format_size(now.used_bytes),
            "this node has caught up with the plan"
        );
    }
}
