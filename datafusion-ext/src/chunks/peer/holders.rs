//! Which nodes to ask for a chunk, and in what order.

use std::sync::atomic::{AtomicUsize, Ordering};

use arrow::datatypes::Field;
use hangar_cluster::{ClusterState, NodeInfo, NodeStatus};

use super::Peers;
use crate::chunks::split::Split;

/// Counts reads, so that replicas take turns.
static TURN: AtomicUsize = AtomicUsize::new(0);

pub(super) struct Holders<'a> {
    peers: &'a Peers,
    state: &'a ClusterState,
    table: &'a str,
    split: &'a Split,
    turn: usize,
    asked: Vec<String>,
}

impl<'a> Holders<'a> {
    pub(super) fn new(
        peers: &'a Peers,
        state: &'a ClusterState,
        table: &'a str,
        split: &'a Split,
    ) -> Self {
        let turn = TURN.fetch_add(1, Ordering::Relaxed);
        Self {
            peers,
            state,
            table,
            split,
            turn,
            asked: Vec::new(),
        }
    }

    /// The address of the best node for `column` that has not been asked about this split yet.
    pub(super) fn next(&mut self, column: &Field) -> Option<String> {
        let planned = self
            .split
            .column_holders(&self.state.plan, self.table, column);
        let planned_here = planned
            .clone()
            .any(|holder| Some(&holder.node) == self.peers.node_id());
        let live = planned
            .filter_map(|holder| self.state.nodes.get(&holder.node))
            .map(AsRef::as_ref);

        let address = self
            .one_of(live.clone().filter(|node| node.status == NodeStatus::Ready))
            .or_else(|| self.by_gossip(column.name()))
            .or_else(|| self.one_of(live))
            // The split may be moving here from a node whose gossip has not arrived yet.
            .or_else(|| {
                self.one_of(
                    self.state
                        .nodes
                        .values()
                        .map(AsRef::as_ref)
                        .filter(|_| planned_here),
                )
            })?;
        self.asked.push(address.clone());
        Some(address)
    }

    fn by_gossip(&self, column: &str) -> Option<String> {
        let (directory, file) = (self.peers.directory.as_ref()?, self.split.file());
        let peers = directory.holders(&file.url, &file.version, self.split.row_group(), column);
        self.pick(peers.iter().map(|peer| &peer.address))
    }

    fn one_of(&self, nodes: impl Iterator<Item = &'a NodeInfo>) -> Option<String> {
        self.pick(
            nodes
                .filter(|node| Some(&node.id) != self.peers.node_id())
                .map(|node| &node.address),
        )
    }

    fn pick<'b>(&self, addresses: impl Iterator<Item = &'b String>) -> Option<String> {
        let usable = |address: &&String| {
            !address.is_empty()
                && !self.asked.contains(address)
                && !self.peers.links.is_down(address)
        };
        let usable: Vec<_> = addresses.filter(usable).collect();
        Some(usable[self.turn.checked_rem(usable.len())?].clone())
    }
}
