//! The little that the control plane asks of a key-value store. Keys are relative to the cluster.

pub(crate) mod embedded;
#[cfg(feature = "etcd")]
pub(crate) mod etcd;
mod state_file;

use std::time::Duration;

use async_trait::async_trait;
use futures::stream::BoxStream;

use crate::base::error::{ClusterError, Result};

/// Well inside etcd's default of 1.5 MiB a request.
pub(crate) const MAX_VALUE_BYTES: usize = 1 << 20;

/// The position of a write in the store's history. A key that is absent was modified at 0.
pub(crate) type Revision = i64;
pub(crate) type LeaseId = i64;

#[derive(Debug, Clone)]
pub(crate) struct Entry {
    pub key: String,
    pub value: Vec<u8>,
    pub modified: Revision,
    pub lease: Option<LeaseId>,
}

#[derive(Debug, Clone)]
pub(crate) enum Change {
    Put(Entry),
    Delete(String),
}

/// Whole transactions, up to and including `revision`.
#[derive(Debug, Clone)]
pub(crate) struct Changes {
    pub revision: Revision,
    pub changes: Vec<Change>,
}

/// The keys under a prefix, in order, as they stood at one revision.
pub(crate) struct Listing {
    pub revision: Revision,
    pub entries: Vec<Entry>,
}

#[derive(Debug, Clone)]
pub(crate) enum Op {
    Put(String, Vec<u8>, Option<LeaseId>),
    Delete(String),
    DeletePrefix(String),
}

/// Keys, each with the revision at which it must last have been modified.
pub(crate) type Guards = Vec<(String, Revision)>;

#[async_trait]
pub(crate) trait Backend: Send + Sync + 'static {
    /// Sees every write that has returned, on any node.
    async fn get(&self, key: &str) -> Result<Option<Entry>>;

    async fn list(&self, prefix: &str) -> Result<Listing>;

    /// Applies all of `ops`, or returns `None` if a guard does not hold. No op may touch a key
    /// that another puts.
    async fn commit(&self, guards: Guards, ops: Vec<Op>) -> Result<Option<Revision>>;

    /// Everything as it stands, then what follows with no gap. After an error, start again.
    async fn watch(&self) -> Result<(Listing, BoxStream<'static, Result<Changes>>)>;

    async fn grant(&self, ttl: Duration) -> Result<LeaseId>;

    /// False if the lease has lapsed.
    async fn renew(&self, lease: LeaseId) -> Result<bool>;

    /// Ends a lease, if it is alive, and deletes its keys.
    async fn revoke(&self, lease: LeaseId) -> Result<()>;

    /// The error for a store that is not keeping up.
    fn unavailable(&self, cause: String) -> ClusterError;
}
