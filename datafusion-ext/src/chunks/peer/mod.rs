//! Reads from the caches of other nodes, as Flight `DoGet` calls with tickets of our own.
//!
//! A peer answers from its cache or not at all, so no request can set off another. Whatever goes
//! wrong with one, the reader moves on to the next holder, and in the end to the origin.

mod answer;
mod fetch;
mod holders;
mod inventory;
mod links;
mod surveys;
mod ticket;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use hangar_cluster::{ControlPlane, Directory};
use hangar_origin::Origins;
use hangar_planner::NodeId;
pub(crate) use links::{Links, describe};
pub use ticket::{PEER_TICKET, reread_peer_ticket};

use super::node::LocalNode;

/// This process among the nodes of its cluster: it asks them for chunks, and answers them.
pub(crate) struct Peers {
    pub(super) control: ControlPlane,
    pub(super) origins: Origins,
    pub(super) node: Option<LocalNode>,
    /// What gossip says that each node holds.
    pub(crate) directory: Option<Directory>,
    pub(crate) links: Arc<Links>,
}

impl Peers {
    pub(super) fn node_id(&self) -> Option<&NodeId> {
        self.node.as_ref().map(|node| &node.id)
    }
}

/// How this process calls the nodes of its cluster.
#[derive(Clone)]
#[non_exhaustive]
pub struct PeerOptions {
    /// The bearer token. The read-only one can fetch chunks, but cannot run work on the nodes.
    pub token: Option<String>,
    /// The PEM certificates that vouch for nodes with `https` addresses. Without them, the
    /// system's do. With them, no node is called in plain text.
    pub tls_ca: Option<Vec<u8>>,
    /// How long a node may take to accept a connection or to answer a ping. 2 seconds by default.
    pub timeout: Duration,
}

impl Default for PeerOptions {
    fn default() -> Self {
        Self {
            token: None,
            tls_ca: None,
            timeout: Duration::from_secs(2),
        }
    }
}

impl fmt::Debug for PeerOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PeerOptions")
            .field("token", &self.token.as_ref().map(|_| "(hidden)"))
            .field("tls_ca", &self.tls_ca.is_some())
            .field("timeout", &self.timeout)
            .finish()
    }
}
