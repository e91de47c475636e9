//! The handle through which everything is read.

mod text;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use arrow::datatypes::FieldRef;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::ObjectStore;
use object_store::local::LocalFileSystem;
use object_store::path::Path;

use crate::error::{OriginError, Result};
use crate::formats::parquet::file::ParquetFile;
use crate::formats::parquet::read::{self, RowGroupBytes};
use crate::formats::registry::{Formats, format_of_log, is_iceberg_metadata};
use crate::formats::seam::contents::TableFile;
use crate::formats::seam::data_file::{DataFile, SplitBytes};
use crate::formats::seam::format::{TableFormat, TableOptions};
use crate::snapshots::latest::Snapshots;
use crate::snapshots::snapshot::Snapshot;
use crate::stores::access::{Stores, blocking};
use crate::stores::counters::OriginCounters;
use crate::stores::listing::local::is_glob;
use crate::stores::listing::select::has_wildcard;
use crate::stores::location::Location;
use crate::stores::place::Place;
use crate::stores::version::{FileRef, is_logged};

const PARALLEL_OPENS: usize = 32;

/// Object stores, with bounded caches of their listings and footers. Clones share them.
#[derive(Clone, Default)]
pub struct Origins(Arc<Shared>);

#[derive(Default)]
struct Shared {
    stores: Stores,
    formats: Formats,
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
                self.0.stores.clients.register(root, store);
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
        // The files of a table with a log would show deleted rows, and columns under old names.
        let options = TableOptions {
            format: Some(self.0.formats.parquet.name().into()),
            ..TableOptions::default()
        };
        let snapshot = self
            .snapshot_with(location, &options, max_staleness)
            .await?;
        match snapshot.fault() {
            Some(fault) => Err(fault.clone()),
            None => Ok(snapshot),
        }
    }

    /// Makes the next [`snapshot`](Self::snapshot) list again, whatever staleness it accepts.
    pub fn invalidate(&self, location: &Location) {
        self.0.snapshots.invalidate(location);
    }

    /// The footer of one file version. Concurrent callers share one read.
    pub async fn open(&self, file: &FileRef) -> Result<Arc<ParquetFile>> {
        self.0.formats.parquet.footer(&self.0.stores, file).await
    }

    /// Reads the bytes that hold `fields` in one row group, or fails with [`OriginError::Changed`].
    pub async fn fetch(
        &self,
        file: &ParquetFile,
        row_group: usize,
        fields: &[FieldRef],
    ) -> Result<RowGroupBytes> {
        read::fetch(&self.0.stores, file, row_group, fields).await
    }

    /// The store and prefix under which a new file joins the table. A glob has none, and nor has
    /// a single file: for a remote one, ask [`Snapshot::is_folder`].
    pub fn store_for(&self, location: &Location) -> Result<(Arc<dyn ObjectStore>, Path)> {
        let invalid = |reason: &str| OriginError::invalid_location(location, reason);
        let not_a_folder =
            || invalid("files can be added only to a folder, not to a file or a glob");
        let (store, prefix): (Arc<dyn ObjectStore>, _) = match location.place() {
            Place::Local(path) if path.is_file() || is_glob(path) => {
                return Err(not_a_folder());
            }
            Place::Local(path) => (Arc::new(LocalFileSystem::new()), path.to_str()),
            Place::Remote { key, .. } if has_wildcard(key) => return Err(not_a_folder()),
            Place::Remote { root, key } => (self.0.stores.clients.get(root)?, Some(key.as_str())),
        };
        let prefix = prefix.and_then(|prefix| Path::parse(prefix).ok());
        Ok((
            store,
            prefix.ok_or_else(|| invalid("files cannot be written under this name"))?,
        ))
    }

    pub(crate) fn formats(&self) -> &Formats {
        &self.0.formats
    }

    /// Totals since these origins were made.
    pub fn counters(&self) -> OriginCounters {
        self.0.stores.counters.totals()
    }
}

/// The same for tables of any format.
#[doc(hidden)] // for the other Hangar crates
impl Origins {
    /// Adds a format to those that are built in.
    pub fn register_format(&self, format: Arc<dyn TableFormat>) {
        self.0.formats.register(format);
    }

    /// Like [`snapshot`](Self::snapshot), for a table with options. It also gives a table of
    /// which only a part can be read: see [`Snapshot::fault`].
    pub async fn snapshot_with(
        &self,
        location: &Location,
        options: &TableOptions,
        max_staleness: Duration,
    ) -> Result<Arc<Snapshot>> {
        let Shared {
            stores,
            formats,
            snapshots,
        } = &*self.0;
        snapshots
            .get(stores, formats, location, options, max_staleness)
            .await
    }

    /// The format of the table at `location`, if it is one that keeps a log.
    pub async fn format_of_log(&self, location: &Location) -> Result<Option<&'static str>> {
        format_of_log(&self.0.stores, location).await
    }

    /// `snapshot` with the files at these positions opened, so that none is a placeholder.
    pub async fn open_files(
        &self,
        snapshot: &Arc<Snapshot>,
        files: impl IntoIterator<Item = usize>,
    ) -> Result<Arc<Snapshot>> {
        let all = snapshot.table_files();
        let files = files.into_iter().filter_map(|file| all.get(file));
        let closed = files.filter(|file| file.is_placeholder);
        let opening: Vec<_> = (closed.filter_map(|file| file.logged.as_ref()))
            .map(|file| file.open(&self.0.stores))
            .collect();
        let Some(first) = all.first().filter(|_| !opening.is_empty()) else {
            return Ok(snapshot.clone());
        };
        let opening = stream::iter(opening).buffer_unordered(PARALLEL_OPENS);
        opening.try_collect::<()>().await?;
        let snapshot = snapshot.clone();
        let assemble = move || snapshot.with_opened_files().map(Arc::new);
        blocking(&first.data.file_ref().url, assemble).await
    }

    /// One file of a snapshot, opened if it is a placeholder.
    pub async fn open_file(&self, file: &TableFile) -> Result<TableFile> {
        let Some(logged) = &file.logged else {
            return Ok(file.clone());
        };
        logged.open(&self.0.stores).await?;
        Ok(logged.clone().current())
    }

    /// Lets a table's log name only files under its own folder, or under one of `prefixes`.
    pub fn allow_locations(&self, prefixes: &[Location]) {
        *self.0.stores.allowed.write() =
            Some(prefixes.iter().map(|it| it.place().clone()).collect());
    }

    /// Whether the table at `location` could have this file. Check it before reading a file that
    /// another process names.
    pub fn may_read(&self, location: &Location, url: &str, version: &str) -> bool {
        let is_covered = location.covers(url);
        if is_covered || !is_logged(version) {
            return is_covered;
        }
        let root = match is_iceberg_metadata(&location.text()) {
            true => location.parent().parent(),
            false => location.clone(),
        };
        self.0.stores.admit(&root, url).is_ok_and(|it| *it == *url)
    }

    /// Like [`open`](Self::open), in the format that the file's version names.
    pub async fn open_data(&self, file: &FileRef) -> Result<Arc<dyn DataFile>> {
        let name = file.decoding().map(|(format, _)| format);
        let format = self.0.formats.get(name.as_deref(), &file.url)?;
        format.open(&self.0.stores, file).await
    }

    /// Like [`fetch`](Self::fetch).
    pub async fn fetch_split(
        &self,
        file: &dyn DataFile,
        split: usize,
        fields: &[FieldRef],
    ) -> Result<Arc<dyn SplitBytes>> {
        file.fetch(&self.0.stores, split, fields).await
    }
}

impl fmt::Debug for Origins {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Origins").field(&self.counters()).finish()
    }
}
