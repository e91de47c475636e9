use std::io;
use std::path::{Path, PathBuf};

use hangar_cluster::ClusterError;
use hangar_store::StoreError;

/// Why a node could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum NodeError {
    /// A setting has a value that cannot work.
    #[error("{0}")]
    Config(&'static str),
    /// A file or folder of the node could not be used.
    #[error("cannot use {}: {cause}", path.display())]
    Io {
        /// The file or folder.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// The cache folder could not be opened.
    #[error("{0}")]
    Store(#[from] StoreError),
    /// The control plane or the gossip port could not be used.
    #[error("{0}")]
    Cluster(#[from] ClusterError),
}

impl NodeError {
    pub(super) fn io(path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::Io {
            path: path.to_owned(),
            cause,
        }
    }
}
