//! The answer to the `status` action.

use hangar_cluster::{ClusterState, NodeInfo};
use hangar_datafusion::Session;
use serde::{Deserialize, Serialize};

/// The cluster as one node sees it. Making it touches neither etcd nor an origin.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ClusterStatus {
    /// The version of Hangar that answered.
    pub version: String,
    /// The node that makes plans.
    pub coordinator: Option<String>,
    /// The number of the current plan.
    pub cache_version: hangar_cluster::CacheVersion,
    /// Why the control plane cannot be reached, if it cannot.
    pub outage: Option<String>,
    /// The live nodes.
    pub nodes: Vec<NodeInfo>,
    /// The registered tables.
    pub tables: Vec<TableStatus>,
    /// The queries in progress on the node that answered.
    pub running_queries: usize,
    /// The sessions that it keeps.
    pub sessions: usize,
}

/// How far the nodes are with what the plan holds of one table.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TableStatus {
    /// Its name.
    pub name: String,
    /// Where its files are.
    pub location: String,
    /// The splits that live nodes are to hold, replicas included.
    pub splits: u64,
    /// Those that they hold.
    pub built: u64,
    /// Those that they have yet to try.
    pub pending: u64,
    /// The bytes built.
    pub bytes: u64,
}

impl ClusterStatus {
    /// The state of the cluster that `session` reads, with no queries or sessions counted.
    #[doc(hidden)] // for the `hangar` command
    pub fn of(session: &Session) -> Self {
        Self::at(&session.hangar().control().state())
    }

    pub(crate) fn at(state: &ClusterState) -> Self {
        let tables = state.tables.iter().map(|(name, definition)| {
            let mut table = TableStatus {
                name: name.clone(),
                location: definition.location.clone(),
                ..TableStatus::default()
            };
            for build in state
                .nodes
                .values()
                .filter_map(|node| node.builds.get(name))
            {
                table.splits = table.splits.saturating_add(build.splits);
                table.built = table.built.saturating_add(build.built);
                table.pending = table.pending.saturating_add(build.pending());
                table.bytes = table.bytes.saturating_add(build.bytes);
            }
            table
        });
        Self {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            coordinator: state.coordinator.as_ref().map(ToString::to_string),
            cache_version: state.plan.cache_version(),
            outage: state.outage.clone(),
            nodes: state
                .nodes
                .values()
                .map(|node| NodeInfo::clone(node))
                .collect(),
            tables: tables.collect(),
            running_queries: 0,
            sessions: 0,
        }
    }
}
