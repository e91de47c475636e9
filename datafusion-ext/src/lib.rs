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
//! may change in any release.

mod batch;
mod block;
mod catalog;
mod distributed;
mod error;
mod fill;
mod filter;
mod functions;
mod hangar;
mod heat;
mod install;
mod memory;
mod optimizer;
mod peer;
mod pins;
mod scan;
mod session;
mod settings;
mod system;
mod table;

pub use error::Error;
pub use fill::Fill;
pub use hangar::{Hangar, HangarBuilder};
#[cfg(feature = "etcd")]
pub use hangar_cluster::EtcdConfig;
pub use peer::PeerOptions;
pub use scan::Reads;
pub use session::ResultCacheStats;
pub use session::{
    Access, CacheRequest, ErrorKind, Limits, Prepared, ResultCacheOptions, Reuse, Rows,
    ScanRequest, Session, SessionOptions, SqlError, StatementKind, split_statements,
};
pub use settings::HangarOptions;
pub use table::{HangarTable, Split};

#[doc(hidden)] // for hangar-fuzz
pub use peer::reread_peer_ticket;
#[doc(hidden)] // for hangar-server
pub use {
    distributed::WorkerService, fill::Built, memory::usable_memory, peer::PEER_TICKET,
    session::split_finished_statements,
};
