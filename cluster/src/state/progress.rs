//! How far the cluster is with a change, as read from its state.

use std::collections::BTreeSet;

use hangar_planner::{LayoutVersion, NodeId, RuleSource, Shortfall};
use serde::{Deserialize, Serialize};

use super::ClusterState;
use crate::records::node::{NodeStatus, TableBuild};

/// How far the cluster is with caching one table. Replicas count once each.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CacheProgress {
    /// Whether all that can be built has been.
    pub done: bool,
    /// The splits in the plan. Zero until there is a plan for the change.
    pub splits: u64,
    /// Those that their holders have built.
    pub built: u64,
    /// The planned chunks that are held.
    pub chunks: u64,
    /// Their size.
    pub bytes: u64,
    /// The size that the plan expects in all.
    pub planned_bytes: u64,
    /// What explicit rules ask for and the plan had no room for.
    pub left_out: Vec<Shortfall>,
    /// For each holder that found no room for some of its splits: how many, and why.
    pub unfit: Vec<String>,
    /// Why the table could not be planned, or some splits could not be built.
    pub errors: Vec<String>,
}

impl ClusterState {
    /// The progress of `table` towards its layout as of `version`, or a later one.
    pub fn cache_progress(&self, table: &str, version: LayoutVersion) -> CacheProgress {
        let mut progress = CacheProgress::default();
        if self.layout_version >= version && !self.tables.contains_key(table) {
            progress.done = true;
            progress.errors = vec![format!("table '{table}' was dropped")];
            return progress;
        }
        if self.review.layout_version < version || self.review.listing.contains(table) {
            return progress;
        }
        if let Some(error) = self.review.unreadable.get(table) {
            progress.done = true;
            progress.errors.push(error.clone());
        }
        let mut holders = BTreeSet::new();
        for assignment in self.plan.of_table(table) {
            progress.splits += 1;
            progress.planned_bytes = progress.planned_bytes.saturating_add(assignment.bytes);
            holders.insert(&assignment.node);
        }
        let mut finished = true;
        for id in holders {
            let build = self
                .build(id, table)
                .filter(|_| self.has_applied(id, version));
            finished &= build.is_some_and(|build| build.pending() == 0);
            if let Some(build) = build {
                progress.add(id, build);
            }
        }
        let wanted = |it: &&Shortfall| *it.table == *table && it.source == RuleSource::Explicit;
        progress.left_out = self
            .plan
            .shortfalls()
            .iter()
            .filter(wanted)
            .cloned()
            .collect();

        // Real sizes may yet change the plan. But a table that is whole, or has failed, does not
        // wait for that while other tables are being built.
        let is_final = progress.built == progress.splits && progress.left_out.is_empty()
            || !progress.errors.is_empty();
        let mut builds = self.nodes.values().flat_map(|node| node.builds.values());
        let others_building = builds.any(|build| build.pending() > 0);
        let settled = self.review.settled == Some(self.plan.cache_version());
        progress.done |= finished && (settled || is_final && others_building);
        progress
    }

    /// A live node's progress with a table, if it is following the current plan.
    pub fn build(&self, node: &NodeId, table: &str) -> Option<&TableBuild> {
        let node = self.nodes.get(node)?;
        let current = node.cache_version == self.plan.cache_version();
        node.builds.get(table).filter(|_| current)
    }

    /// Whether the plan answers to `version`, and every serving node has acted on both.
    pub fn is_applied(&self, version: LayoutVersion) -> bool {
        let mut serving = self
            .nodes
            .values()
            .filter(|it| it.status != NodeStatus::Draining);
        let planned = self.review.layout_version >= version;
        serving.all(|node| {
            planned
                && node.layout_version >= version
                && node.cache_version >= self.plan.cache_version()
        })
    }

    fn has_applied(&self, node: &NodeId, version: LayoutVersion) -> bool {
        let node = self.nodes.get(node);
        node.is_some_and(|node| node.layout_version >= version)
    }
}

impl CacheProgress {
    fn add(&mut self, node: &NodeId, build: &TableBuild) {
        self.built = self.built.saturating_add(build.built);
        self.chunks = self.chunks.saturating_add(build.chunks);
        self.bytes = self.bytes.saturating_add(build.bytes);
        let cause = build.error.as_deref().unwrap_or("no cause given");
        let note = |splits| {
            format!(
                "{splits} of {} splits on node {node}: {cause}",
                build.splits
            )
        };
        if build.failed > 0 {
            self.errors.push(note(build.failed));
        } else if build.unfit > 0 {
            self.unfit.push(note(build.unfit));
        }
    }
}
