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

mod backend;
mod background;
mod control;
mod election;
mod error;
mod gossip;
mod heat;
mod keys;
mod membership;
mod mirror;
mod node;
mod pages;
mod progress;
mod record;
mod sizes;
mod state;
mod tables;
mod wait;

#[cfg(feature = "etcd")]
pub use backend::etcd::{EtcdConfig, EtcdTls};
pub use control::ControlPlane;
pub use election::Leadership;
pub use error::{ClusterError, Result};
#[doc(hidden)] // for tests and hangar-fuzz
pub use gossip::page_lists;
pub use gossip::{Directory, GossipConfig, Holdings, Peer};
pub use hangar_planner::{CacheVersion, LayoutVersion, NodeId};
pub use membership::Membership;
pub use node::{NodeInfo, NodeStatus, TableBuild, flight_location};
pub use progress::CacheProgress;
pub use sizes::MeasuredSizes;
pub use state::{ClusterState, Review, TableDef, TableEpoch, ViewDef};
