//! The Hangar node: a columnar cache for Parquet, served over Arrow Flight and SQL.
//!
//! A [`Node`] holds chunks and follows the plan. A [`Server`] starts one and serves it on a port.
//!
//! # A node in this process
//!
//! ```
//! use datafusion::prelude::SessionContext;
//! use hangar_datafusion::CacheRequest;
//! use hangar_server::{Node, NodeConfig};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! # let trips = folder.path().join("trips.parquet").display().to_string();
//! let context = SessionContext::new();
//! let copy = format!("COPY (SELECT value AS fare FROM range(100)) TO '{trips}'");
//! context.sql(&copy).await?.collect().await?;
//!
//! let node = Node::start(NodeConfig::default()).await?;
//! let session = node.hangar().attach(&context)?;
//! session.create_table("trips", &trips).await?;
//! session.cache(&CacheRequest::new("trips")).await?;
//!
//! let dear = context.sql("SELECT fare FROM trips WHERE fare >= 90").await?;
//! assert_eq!(dear.count().await?, 10);
//! assert_eq!(node.hangar().reads().chunks_origin, 0);
//! node.shutdown().await;
//! # Ok(()) }
//! ```
//!
//! # A server
//!
//! ```no_run
//! use hangar_server::{NodeConfig, Server, ServerConfig};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let mut config = ServerConfig::default();
//! config.tables.push(("trips".into(), "s3://lake/trips/".into()));
//! let server = Server::start(config, NodeConfig::default()).await?;
//! println!("listening on {}", server.url());
//! tokio::signal::ctrl_c().await?;
//! server.stop().await;
//! # Ok(()) }
//! ```
//!
//! # Features
//!
//! Both are on by default. A program that embeds a node needs only `etcd`, or neither:
//!
//! ```toml
//! hangar-server = { version = "0.1", default-features = false, features = ["etcd"] }
//! ```
//!
//! - `etcd` lets a node join a cluster. Building it needs `protoc`.
//! - `cli` builds the `hangar` command, and adds nothing to the library.
//!
//! # What is promised
//!
//! Only what these pages show. Items marked `#[doc(hidden)]` are there for the `hangar` command,
//! and may change in any release.

// The layers, lowest first. Each uses only those before it, and the command in `cli/` uses all.
mod node;

mod service;

mod flight;
mod web;

mod server;

#[doc(hidden)] // for hangar-fuzz
pub use flight::reread_ticket;
pub use node::{Control, GossipAddress, Node, NodeConfig, NodeError};
pub use server::{HostPort, Server, ServerConfig, ServerError, Tls};
pub use service::auth::Token;
pub use service::limits::ServerLimits;
pub use service::status::{ClusterStatus, TableStatus};

/// The Arrow and DataFusion that this crate was built with.
pub use {arrow, datafusion};

#[doc(hidden)] // for the `hangar` command
pub use server::{client_tls, define_tables};
