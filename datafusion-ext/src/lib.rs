//! DataFusion tables served from the Hangar columnar cache.
//!
//! A [`Hangar`] is one process's view of a cluster: its tables and plan, the origins that they
//! are read from and, on a node, the chunks held there. Each table is a [`HangarTable`], an
//! ordinary `TableProvider` whose scan takes every column chunk from this node, a peer or the
//! origin, whichever is the first to have it. A [`Session`] runs SQL on those tables, with Hangar's
//! own statements and a result cache.
//!
//! # A cache in this process
//!
//! [`Hangar::attach`] adds the tables to a `SessionContext` that the program already has. This
//! cache keeps what queries read. `CACHE TABLE` also needs something to plan and build chunks:
//! for that, take the [`Hangar`] from a `Node` of the crate `hangar-server`.
//!
//! ```
//! use datafusion::prelude::SessionContext;
//! use hangar_cluster::ControlPlane;
//! use hangar_datafusion::{Fill, Hangar};
//! use hangar_store::{Store, StoreConfig};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! # let (cache, trips) = (folder.path().join("cache"), folder.path().join("trips.parquet"));
//! # let trips = trips.display().to_string();
//! let context = SessionContext::new();
//! let copy = format!("COPY (SELECT value AS fare FROM range(100)) TO '{trips}'");
//! context.sql(&copy).await?.collect().await?;
//!
//! let store = Store::open(StoreConfig::new(cache, 16 << 20))?;
//! let hangar = Hangar::builder(ControlPlane::embedded(None)?)
//!     .node("local".into(), store, Fill::OnRead)
//!     .build();
//! hangar.attach(&context)?.create_table("trips", &trips).await?;
//!
//! for _ in 0..2 {
//!     let dear = context.sql("SELECT fare FROM trips WHERE fare >= 90").await?;
//!     assert_eq!(dear.count().await?, 10);
//! }
//! // The first query read the file, and the second the cache.
//! let reads = hangar.reads();
//! assert_eq!((reads.chunks_origin, reads.chunks_local), (1, 1));
//! # Ok(()) }
//! ```
//!
//! # The cache of a cluster
//!
//! A program that holds no chunks finds the nodes through etcd, and sends them the work.
//!
//! ```no_run
//! # #[cfg(feature = "etcd")]
//! # async fn connected() -> Result<(), Box<dyn std::error::Error>> {
//! use hangar_datafusion::{EtcdConfig, Hangar, PeerOptions, SessionOptions};
//!
//! let etcd = EtcdConfig::new(["http://127.0.0.1:2379"]);
//! let hangar = Hangar::connect(etcd, PeerOptions::default()).await?;
//! let session = hangar.session(SessionOptions::default())?;
//! session.sql("CACHE TABLE trips").await?;
//! let fares = session.sql("SELECT vendor, sum(fare) FROM trips GROUP BY vendor").await?;
//! println!("{:?}", fares.collect_batches().await?);
//! # Ok(()) }
//! ```
//!
//! # What is promised
//!
//! Only what these pages show. Items marked `#[doc(hidden)]` are there for `hangar-server`, and
//! may change in any release. [`arrow`] and [`datafusion`] are re-exported, so that a program can
//! use the versions that Hangar does.

mod base;
mod chunks;
mod distributed;
mod exec;
mod front;
mod listing;
mod mends;
mod optimizer;
mod reuse;
mod sql;
mod table;

pub use base::error::Error;
pub use base::options::HangarOptions;
pub use base::rows::{Reuse, Rows};
pub use base::sql_error::{ErrorKind, SqlError};
pub use chunks::{Fill, PeerOptions, Reads, Split};
pub use front::{Hangar, HangarBuilder, Session};
#[cfg(feature = "etcd")]
pub use hangar_cluster::EtcdConfig;
pub use reuse::{ResultCacheOptions, ResultCacheStats};
pub use sql::{
    Access, CacheRequest, Limits, Prepared, ScanRequest, SessionOptions, StatementKind,
    split_statements,
};
pub use table::HangarTable;
// The versions that this crate's API is written in.
pub use {arrow, datafusion};

#[doc(hidden)] // for hangar-fuzz
pub use chunks::reread_peer_ticket;
#[doc(hidden)] // for hangar-server
pub use {
    base::memory::usable_memory,
    chunks::{Built, PEER_TICKET},
    distributed::WorkerService,
    sql::{split_finished_statements, splits_matching},
};
