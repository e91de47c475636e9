//! DataFusion tables served from the Hangar columnar cache.
//!
//! A [`Hangar`] is one process's view of a cluster: its tables and plan, the origins that they
//! are read from and, on a node, the chunks held there. Each table is a [`HangarTable`], an
//! ordinary `TableProvider` whose scan takes every column chunk from this node, a peer or the
//! origin, whichever is the first to have it.

mod batch;
mod block;
mod catalog;
mod distributed;
mod error;
mod fill;
mod filter;
mod hangar;
mod heat;
mod install;
mod memory;
mod optimizer;
mod peer;
mod pins;
mod results;
mod scan;
mod session;
mod settings;
mod system;
mod table;

pub use distributed::WorkerService;
pub use error::Error;
pub use fill::{Built, Fill};
pub use hangar::{Hangar, HangarBuilder};
#[cfg(feature = "etcd")]
pub use hangar_cluster::EtcdConfig;
pub use memory::usable_memory;
pub use peer::{PEER_TICKET, PeerOptions};
pub use results::ResultCacheStats;
pub use scan::Reads;
pub use session::{
    Access, CacheRequest, ErrorKind, Limits, Prepared, ResultCacheOptions, Reuse, Rows,
    ScanRequest, Session, SessionOptions, SqlError, StatementKind, split_finished_statements,
    split_statements,
};
pub use settings::HangarOptions;
pub use table::{HangarTable, Split};
