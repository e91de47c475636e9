//! The control plane and the gossip directory of the Hangar cache.
//!
//! The [`ControlPlane`] keeps what a cluster has agreed on: its tables, their layouts, the plan
//! and the live nodes. It lives in etcd, or in the process for a single node. Every handle keeps a
//! watched copy, so that reading it never waits.
//!
//! ```
//! use hangar_cluster::{ControlPlane, TableDef};
//!
//! # #[tokio::main] async fn main() -> hangar_cluster::Result<()> {
//! let control = ControlPlane::embedded(None)?;
//! control.create_table("trips", TableDef::new("s3://lake/trips/")).await?;
//! assert_eq!(control.state().tables["trips"].location, "s3://lake/trips/");
//! # Ok(()) }
//! ```
//!
//! The [`Directory`] spreads by gossip which node really holds which chunk. Both are hints to a
//! reader: when they are wrong or out of reach, a query is slower and no less right.

// The layers, lowest first. Each uses only those before it.
mod base;

mod backend;
mod gossip;

mod records;

mod state;

mod control;

#[cfg(feature = "etcd")]
pub use backend::etcd::{EtcdConfig, EtcdTls};
pub use base::error::{ClusterError, Result};
pub use control::ControlPlane;
pub use control::election::Leadership;
pub use control::membership::Membership;
#[doc(hidden)] // for tests and hangar-fuzz
pub use gossip::page_lists;
pub use gossip::{Directory, GossipConfig, Holdings, Peer};
pub use hangar_planner::{CacheVersion, LayoutVersion, NodeId};
pub use records::definitions::{ColumnDef, Review, TableDef, ViewDef};
pub use records::node::{NodeInfo, NodeStatus, TableBuild, flight_location};
pub use records::sizes::MeasuredSizes;
pub use state::progress::CacheProgress;
pub use state::{ClusterState, TableEpoch};
