//! Turns a table's name into its splits and statistics, as one listing of the origin found them.

mod catalog;
mod paths;
mod pins;
mod version;

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use arrow::datatypes::Field;
use datafusion::common::DataFusionError;
use hangar_cluster::{ColumnDef, TableDef};
use hangar_origin::seam::TableOptions;
use hangar_origin::{Location, OriginError};
use lru::LruCache;
use parking_lot::Mutex;

pub(crate) use self::catalog::in_catalog;
pub(crate) use self::pins::Pins;
pub(crate) use self::version::{SplitBounds, TableVersion, splits_of};
use crate::base::as_of::split_as_of;
use crate::base::error::{Error, Result};
use crate::chunks::ChunkSource;

/// Tables whose splits and statistics are kept from one query to the next.
const REMEMBERED_TABLES: NonZeroUsize = NonZeroUsize::new(256).unwrap();

/// How many of those may be earlier versions, of which one table has any number.
const REMEMBERED_EARLIER_VERSIONS: usize = 32;

/// The cluster's tables. Clones share what has been listed.
#[derive(Debug, Clone)]
pub(crate) struct Tables {
    chunks: ChunkSource,
    versions: Arc<Mutex<LruCache<String, Arc<TableVersion>>>>,
}

impl Tables {
    pub(crate) fn new(chunks: ChunkSource) -> Self {
        let versions = Arc::new(Mutex::new(LruCache::new(REMEMBERED_TABLES)));
        Self { chunks, versions }
    }

    /// Where the chunks of these tables come from.
    pub(crate) fn chunks(&self) -> &ChunkSource {
        &self.chunks
    }

    /// The version of `name` that the current query reads, or else one no older than `max_staleness`.
    pub(crate) async fn version(
        &self,
        name: &str,
        max_staleness: Duration,
    ) -> Result<Arc<TableVersion>> {
        let pins = Pins::current().unwrap_or_else(|| Pins::new(max_staleness));
        pins.pin(name, |max_staleness| self.list(name, max_staleness))
            .await
    }

    async fn list(&self, key: &str, max_staleness: Duration) -> Result<Arc<TableVersion>> {
        let (name, as_of) = split_as_of(key);
        let state = self.chunks.control().state();
        let listed = in_catalog(self.chunks.origins(), name);
        let Some(definition) = listed.as_ref().or(state.tables.get(name)) else {
            self.versions.lock().pop(key);
            return Err(Error::UnknownTable {
                table: name.to_owned(),
            });
        };
        let location = Location::parse(&definition.location)?;
        let mut options = options_of(definition)?;
        options.as_of = as_of;
        let snapshot = self
            .chunks
            .origins()
            .snapshot_with(&location, &options, max_staleness)
            .await
            .map_err(|error| match error {
                // A catalog has no table of that name.
                OriginError::NotFound { url } if *url == *name => Error::UnknownTable {
                    table: name.to_owned(),
                },
                other => other.into(),
            })?;
        let known = self.versions.lock().get(key).cloned();
        if let Some(known) = known.filter(|known| known.is_of(&snapshot)) {
            return Ok(known);
        }
        let version = Arc::new(TableVersion::new(key, location, snapshot));
        let mut versions = self.versions.lock();
        versions.put(key.to_owned(), Arc::clone(&version));
        let mut earlier = versions.iter().filter(|(key, it)| **key != **it.name());
        if let Some(oldest) = earlier
            .nth(REMEMBERED_EARLIER_VERSIONS)
            .map(|it| it.0.clone())
        {
            versions.pop(&oldest);
        }
        Ok(version)
    }

    /// `version` with the files at these positions opened. Later queries start from the result.
    pub(crate) async fn with_files(
        &self,
        version: &Arc<TableVersion>,
        files: Vec<usize>,
    ) -> Result<Arc<TableVersion>> {
        let known = self.versions.lock().peek(version.key()).cloned();
        let known = known.filter(|known| known.is_same_listing(version));
        let known = known.unwrap_or_else(|| Arc::clone(version));
        let origins = self.chunks.origins();
        let snapshot = origins.open_files(known.snapshot(), files).await?;
        if Arc::ptr_eq(&snapshot, known.snapshot()) {
            return Ok(known);
        }
        let opened = Arc::new(known.with_opened(snapshot));
        if let Some(latest) = self.versions.lock().peek_mut(version.key())
            && latest.is_same_listing(version)
        {
            *latest = Arc::clone(&opened);
        }
        Ok(opened)
    }
}

/// What a definition tells the table's format.
pub(crate) fn options_of(definition: &TableDef) -> Result<TableOptions> {
    let field = |column: &ColumnDef| -> Result<Field> {
        let data_type = column.arrow_type.parse().map_err(DataFusionError::from)?;
        Ok(Field::new(&column.name, data_type, true))
    };
    let mut options = TableOptions::default();
    options.columns = definition
        .columns
        .iter()
        .map(field)
        .collect::<Result<_>>()?;
    options.partitions = definition
        .partitions
        .iter()
        .map(field)
        .collect::<Result<_>>()?;
    options.settings.clone_from(&definition.options);
    options.settings.remove(TableDef::HEAT_OPTION);
    options.format = options.settings.remove(TableDef::FORMAT_OPTION);
    Ok(options)
}
