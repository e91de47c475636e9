use std::path::PathBuf;

use hangar_planner::NodeId;

/// The result of a control plane or gossip operation.
pub type Result<T, E = ClusterError> = std::result::Result<T, E>;

/// Why a control plane or gossip operation failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its variant and fields")]
pub enum ClusterError {
    #[error("etcd at {endpoints} is unavailable: {cause}")]
    Unavailable { endpoints: String, cause: String },

    #[error("etcd at {endpoints} refused the request: {cause}")]
    Refused { endpoints: String, cause: String },

    #[error("table '{0}' already exists")]
    TableExists(String),

    #[error("table '{0}' does not exist")]
    NoSuchTable(String),

    #[error("invalid {what} {value:?}: {reason}")]
    Invalid {
        what: &'static str,
        value: String,
        reason: String,
    },

    #[error("{key} would take {bytes} bytes, and the control plane stores at most {limit} a key")]
    TooLarge {
        key: String,
        bytes: usize,
        limit: usize,
    },

    #[error("{0} kept changing while it was being updated; try again")]
    Contended(String),

    #[error("node id '{id}' is in use by the node at {address}; choose another with --node-id")]
    NodeIdInUse { id: NodeId, address: String },

    #[error("this node is no longer the coordinator")]
    Deposed,

    #[error(
        "{what} has format {found}, and this version of Hangar reads up to {known}; upgrade it"
    )]
    NewerFormat {
        what: String,
        found: u64,
        known: u64,
    },

    #[error("{what} is damaged: {cause}")]
    Damaged { what: String, cause: String },

    #[error("the state folder {} is in use by another process", .0.display())]
    StateInUse(PathBuf),

    #[error("cannot {action}: {cause}")]
    Io {
        action: String,
        cause: std::io::Error,
    },

    #[error("cannot gossip on {address}: {cause}")]
    Gossip { address: String, cause: String },

    #[error("the change is stored, but cannot be carried out now: {0}")]
    Stalled(String),

    #[error("the control plane has shut down")]
    Closed,
}

impl ClusterError {
    pub(crate) fn io(action: impl Into<String>) -> impl FnOnce(std::io::Error) -> Self {
        move |cause| Self::Io {
            action: action.into(),
            cause,
        }
    }

    pub(crate) fn damaged(what: &str, cause: impl ToString) -> Self {
        Self::Damaged {
            what: what.to_owned(),
            cause: cause.to_string(),
        }
    }
}
