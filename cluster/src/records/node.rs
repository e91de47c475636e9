//! What a node tells the cluster about itself.

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;

use hangar_planner::{CacheVersion, LayoutVersion, NodeId};
use serde::{Deserialize, Serialize};

/// Whether a node has caught up with the plan. It serves what it holds in every status.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum NodeStatus {
    /// It has built all that it can of its share.
    Ready,
    /// It is loading its share.
    Busy,
    /// It is shutting down, and should get no new work.
    Draining,
}

impl fmt::Display for NodeStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Ready => "ready",
            Self::Busy => "busy",
            Self::Draining => "draining",
        })
    }
}

/// A live node, as it last described itself.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NodeInfo {
    /// Its name in plans.
    pub id: NodeId,
    /// The URL of its Flight port, such as `http://10.0.0.7:50051`. Empty if it serves none.
    pub address: String,
    /// Where it gossips.
    pub gossip: Option<SocketAddr>,
    /// Its failure domain.
    pub zone: Option<String>,
    /// The version of Hangar that it runs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub version: Option<String>,
    /// Whether it has caught up with the plan.
    pub status: NodeStatus,
    /// Whether it drains for good, so that its share should move with no grace period.
    pub leaving: bool,
    /// The plan that it follows.
    pub cache_version: CacheVersion,
    /// The last change of tables and layouts that it has acted on.
    pub layout_version: LayoutVersion,
    /// The bytes that it holds, planned or not.
    pub used_bytes: u64,
    /// Its budget.
    pub capacity_bytes: u64,
    /// How far it is with each table of which the plan gives it a share.
    pub builds: BTreeMap<String, TableBuild>,
}

impl NodeInfo {
    /// A busy node that holds nothing and follows no plan yet.
    pub fn new(id: NodeId, address: impl Into<String>, capacity_bytes: u64) -> Self {
        Self {
            id,
            address: address.into(),
            gossip: None,
            zone: None,
            version: None,
            status: NodeStatus::Busy,
            leaving: false,
            cache_version: CacheVersion::default(),
            layout_version: LayoutVersion::default(),
            used_bytes: 0,
            capacity_bytes,
            builds: BTreeMap::new(),
        }
    }
}

/// One node's progress with its share of one table.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct TableBuild {
    /// The splits that the plan gives the node.
    pub splits: u64,
    /// Those that it holds whole.
    pub built: u64,
    /// Those for which it had no room.
    pub unfit: u64,
    /// Those whose last attempt failed. It keeps trying.
    pub failed: u64,
    /// Those whose file has changed since the plan was made.
    pub outdated: u64,
    /// The planned chunks that it holds.
    pub chunks: u64,
    /// Their size.
    pub bytes: u64,
    /// The cause of the last failure, or of the lack of room.
    pub error: Option<String>,
}

impl TableBuild {
    /// The splits that it has not yet built or given up on.
    pub fn pending(&self) -> u64 {
        [self.built, self.unfit, self.failed, self.outdated]
            .into_iter()
            .fold(self.splits, u64::saturating_sub)
    }
}

/// A node's address as the URL that stock Flight clients take.
pub fn flight_location(address: &str) -> String {
    let address = address.trim_end_matches('/');
    match address.split_once("://") {
        Some(("https", host)) => format!("grpc+tls://{host}"),
        Some(("http", host)) => format!("grpc+tcp://{host}"),
        _ => address.to_owned(),
    }
}
