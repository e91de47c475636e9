//! The handle through which everything is read.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use arrow::datatypes::FieldRef;
use object_store::ObjectStore;
use object_store::local::LocalFileSystem;
use object_store::path::Path;

use crate::footers::Footers;
use crate::place::Place;
use crate::snapshots::Snapshots;
use crate::source::Sources;
use crate::{
    FileRef, Location, OriginError, ParquetFile, Result, RowGroupBytes, Snapshot, listing, read,
};

/// What has been asked of the origins so far.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct OriginCounters {
    /// Listings and reads. A listing of many pages counts once.
    pub requests: u64,
    /// Times that a location was listed.
    pub listings: u64,
    /// Bytes read for footers.
    pub footer_bytes: u64,
    /// Bytes read for column chunks.
    pub data_bytes: u64,
}

/// Object stores, with bounded caches of their listings and footers. Clones share them.
#[derive(Clone, Default)]
pub struct Origins(Arc<Shared>);

#[derive(Default)]
struct Shared {
    sources: Sources,
    footers: Footers,
    snapshots: Snapshots,
}

impl Origins {
    /// Origins that make each cloud's store from its usual environment variables.
    pub fn new() -> Self {
        Self::default()
    }

    /// Uses `store` for every location under `root`, a URL such as `s3://bucket`.
    pub fn register(&self, root: &str, store: Arc<dyn ObjectStore>) -> Result<()> {
        match Place::parse(root)? {
            Place::Remote { root, key } if key.is_empty() => {
                self.0.sources.stores.register(root, store);
                Ok(())
            }
            _ => Err(OriginError::invalid_location(
                root,
                "a store's URL has a bucket or host, and no path",
            )),
        }
    }

    /// The table at `location`, from a listing begun at most `max_staleness` before this call.
    /// While no file changes, the same `Arc` comes back.
    ///
    /// A folder or glob that has lost its last file is a table of no rows with its last schema.
    /// One never seen with a file is [`OriginError::NoFiles`].
    pub async fn snapshot(
        &self,
        location: &Location,
        max_staleness: Duration,
    ) -> Result<Arc<Snapshot>> {
        let Shared {
            sources,
            footers,
            snapshots,
        } = &*self.0;
        snapshots
            .get(sources, footers, location, max_staleness)
            .await
    }

    /// Makes the next [`snapshot`](Self::snapshot) list again, whatever staleness it accepts.
    pub fn invalidate(&self, location: &Location) {
        self.0.snapshots.invalidate(location);
    }

    /// The footer of one file version. Concurrent callers share one read.
    pub async fn open(&self, file: &FileRef) -> Result<Arc<ParquetFile>> {
        self.0.footers.open(&self.0.sources, file).await
    }

    /// Reads the bytes that hold `fields` in one row group, or fails with [`OriginError::Changed`].
    pub async fn fetch(
        &self,
        file: &ParquetFile,
        row_group: usize,
        fields: &[FieldRef],
    ) -> Result<RowGroupBytes> {
        read::fetch(&self.0.sources, file, row_group, fields).await
    }

    /// The store and prefix under which a new file joins the table. A glob has none, and nor has
    /// a single file: for a remote one, ask [`Snapshot::is_folder`].
    pub fn store_for(&self, location: &Location) -> Result<(Arc<dyn ObjectStore>, Path)> {
        let invalid = |reason: &str| OriginError::invalid_location(location, reason);
        let not_a_folder =
            || invalid("files can be added only to a folder, not to a file or a glob");
        let (store, prefix): (Arc<dyn ObjectStore>, _) = match location.place() {
            Place::Local(path) if path.is_file() || listing::is_glob(path) => {
                return Err(not_a_folder());
            }
            Place::Local(path) => (Arc::new(LocalFileSystem::new()), path.to_str()),
            Place::Remote { key, .. } if listing::has_wildcard(key) => return Err(not_a_folder()),
            Place::Remote { root, key } => (self.0.sources.stores.get(root)?, Some(key.as_str())),
        };
        let prefix = prefix.and_then(|prefix| Path::parse(prefix).ok());
        Ok((
            store,
            prefix.ok_or_else(|| invalid("files cannot be written under this name"))?,
        ))
    }

    /// Totals since these origins were made.
    pub fn counters(&self) -> OriginCounters {
        self.0.sources.counters()
    }
}

impl fmt::Debug for Origins {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Origins").field(&self.counters()).finish()
    }
}
