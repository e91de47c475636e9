use std::io;
use std::path::PathBuf;

use hangar_datafusion::SqlError;

use super::address::HostPort;
use crate::node::NodeError;

/// Why a server cannot start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ServerError {
    /// The text is not an address.
    #[error("{0:?} is not HOST:PORT")]
    InvalidAddress(String),
    /// The address is taken, unknown or not ours.
    #[error("cannot listen on {address}: {cause}")]
    Listen {
        /// The address as it was given.
        address: HostPort,
        /// The system's answer.
        cause: io::Error,
    },
    /// Other hosts could reach a server that has no token.
    #[error(
        "{0} can be reached from other hosts, and no token is set: \
         give --token-file, or --insecure to let anyone in"
    )]
    Exposed(HostPort),
    /// A cluster would be told an address that cannot be dialled.
    #[error("other nodes cannot dial {0}: give this node's own address with --advertise")]
    NotAdvertised(HostPort),
    /// The token cannot be sent in a header.
    #[error("a token is 1 to 4096 printable ASCII characters, with no spaces")]
    InvalidToken,
    /// The tokens do not go together.
    #[error("{0}")]
    Tokens(&'static str),
    /// A PEM file cannot be read.
    #[error("cannot read {}: {cause}", path.display())]
    ReadPem {
        /// The file.
        path: PathBuf,
        /// The system's answer.
        cause: io::Error,
    },
    /// The certificate or the key is not usable.
    #[error("cannot use the certificate {} with the key {}", certificate.display(), key.display())]
    Tls {
        /// The certificate's file.
        certificate: PathBuf,
        /// The key's file.
        key: PathBuf,
        /// What is wrong.
        source: tonic::transport::Error,
    },
    /// A table to define exists with another location.
    #[error("table {name:?} is already defined at {location}: drop it, or choose another name")]
    TableMoved {
        /// Its name.
        name: String,
        /// The location that it has.
        location: String,
    },
    /// A table cannot be defined.
    #[error("cannot define table {name:?}: {cause}")]
    Table {
        /// Its name.
        name: String,
        /// What is wrong with it.
        cause: SqlError,
    },
    /// The options of sessions are not usable.
    #[error(transparent)]
    Session(#[from] SqlError),
    /// The node cannot start.
    #[error(transparent)]
    Node(#[from] NodeError),
}
