//! The Hangar node: a columnar cache for Parquet, served over Arrow Flight and SQL.

mod node;

pub use node::{Control, GossipAddress, Node, NodeConfig, NodeError};
