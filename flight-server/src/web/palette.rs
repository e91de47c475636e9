//! Gives each node a colour.

use std::collections::BTreeSet;

use hangar_cluster::{ClusterState, NodeId};

/// `page.css` has the classes `n0` to `n7`. In a larger cluster, nodes share them.
pub(super) const COLOURS: usize = 8;

/// The live nodes, and those that the plan still counts on, so that a restart shifts no colour.
pub(super) struct Palette<'a>(Vec<&'a NodeId>);

impl<'a> Palette<'a> {
    pub(super) fn of(state: &'a ClusterState) -> Self {
        let planned = state.plan.nodes().iter().map(|node| &node.id);
        let sorted: BTreeSet<_> = state.nodes.keys().chain(planned).collect();
        Self(sorted.into_iter().collect())
    }

    pub(super) fn nodes(&self) -> impl Iterator<Item = (&'a NodeId, usize)> {
        self.0.iter().copied().zip((0..COLOURS).cycle())
    }

    pub(super) fn colour(&self, node: &str) -> Option<usize> {
        let position = self.0.binary_search_by_key(&node, |id| id.as_str());
        position.ok().map(|position| position % COLOURS)
    }
}
