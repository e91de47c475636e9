//! The Hangar node: a columnar cache for Parquet, served over Arrow Flight and SQL.
//!
//! A [`Node`] holds chunks and follows the plan. A [`Server`] starts one and serves it on a port.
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

mod flight;
mod metrics;
mod node;
mod server;
mod status;
mod web;

pub use node::{Control, GossipAddress, Node, NodeConfig, NodeError};
pub use server::{
    HostPort, Server, ServerConfig, ServerError, ServerLimits, Tls, Token, client_tls,
    define_tables,
};
pub use status::{ClusterStatus, TableStatus};
