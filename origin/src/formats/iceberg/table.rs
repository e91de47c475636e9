//! An Iceberg table as a table format.

use std::sync::Arc;

use futures::future::BoxFuture;

use super::catalog::{self, Catalogs};
use super::columns::Columns;
use super::files::{self, Files};
use super::folder::{Current, metadata_folder};
use super::manifests::{Manifest, Manifests, Owner};
use super::paths::Paths;
use super::spec::metadata::Metadata;
use crate::error::{OriginError, Result};
use crate::formats::parquet::table::ParquetFolder;
use crate::formats::seam::contents::Contents;
use crate::formats::seam::data_file::DataFile;
use crate::formats::seam::format::{TableFormat, TableOptions};
use crate::stores::access::{Stores, blocking};
use crate::stores::location::Location;
use crate::stores::version::FileRef;

pub(crate) struct Iceberg {
    pub(crate) catalogs: Catalogs,
    parquet: Arc<ParquetFolder>,
    manifests: Manifests,
}

/// Which metadata a snapshot was made from.
enum Source {
    Folder(Current),
    Catalog(catalog::Edition),
}

struct Memo {
    source: Source,
    files: Arc<Files>,
    /// Held so that the next snapshot need not read them again.
    _manifests: Vec<Arc<Manifest>>,
}

/// Metadata that differs from the last.
struct Found {
    source: Source,
    /// For errors.
    url: String,
    metadata: Metadata,
    paths: Paths,
}

impl Iceberg {
    pub(crate) fn new(parquet: Arc<ParquetFolder>) -> Self {
        Self {
            catalogs: Catalogs::default(),
            parquet,
            manifests: Manifests::default(),
        }
    }

    async fn in_catalog(
        &self,
        stores: &Stores,
        (name, options): (&str, &TableOptions),
        last: Option<&Source>,
    ) -> Result<Option<Found>> {
        let last = match last {
            Some(Source::Catalog(edition)) => Some(edition),
            _ => None,
        };
        let loaded = (self.catalogs).load(stores, name, options.as_of.is_some(), last);
        Ok(loaded.await?.map(|loaded| Found {
            source: Source::Catalog(loaded.edition),
            url: name.to_owned(),
            metadata: loaded.metadata,
            paths: Paths::in_place(loaded.root),
        }))
    }

    async fn read(
        &self,
        stores: &Stores,
        found: Found,
        options: &TableOptions,
        last: Arc<Files>,
    ) -> Result<Contents> {
        let (url, metadata) = (&found.url, &found.metadata);
        let state = metadata.state(options.as_of);
        let (snapshot, shown) = state.map_err(|reason| OriginError::invalid_log(url, reason))?;
        let columns = Arc::new(Columns::new(url, metadata, shown)?);
        let owner = Arc::new(Owner {
            uuid: metadata.table_uuid.clone().unwrap_or_default(),
            paths: found.paths,
        });
        let wants_files = !options.settings.contains_key(catalog::COLUMNS_ONLY_OPTION);
        let manifests = match snapshot.filter(|_| wants_files) {
            Some(snapshot) => self.manifests.of(stores, &owner, (url, snapshot)).await?,
            None => Vec::new(),
        };
        let (parquet, source) = (self.parquet.clone(), found.source);
        blocking(url, move || {
            let files = files::assemble(&manifests, &columns, &parquet, &last)?;
            Ok(Contents {
                files: files.values().map(|file| file.table_file()).collect(),
                stored: columns.shown.clone(),
                keyed: Some(columns.keyed.clone()),
                meanings: Some(columns.meanings.clone()),
                memo: Some(Box::new(Memo {
                    source,
                    files: Arc::new(files),
                    _manifests: manifests,
                })),
                ..Contents::default()
            })
        })
        .await
    }
}

async fn in_folder(
    stores: &Stores,
    location: &Location,
    last: Option<&Source>,
) -> Result<Option<Found>> {
    let last = match last {
        Some(Source::Folder(current)) => Some(current),
        _ => None,
    };
    let current = Current::find(stores, location, last).await?;
    if last == Some(&current) {
        return Ok(None);
    }
    let (url, metadata) = current.read(stores).await?;
    Ok(Some(Found {
        url: url.to_owned(),
        paths: Paths::found_in(&metadata_folder(location)?, &metadata),
        metadata,
        source: Source::Folder(current),
    }))
}

impl TableFormat for Iceberg {
    fn name(&self) -> &'static str {
        "iceberg"
    }

    fn contents<'a>(
        &'a self,
        stores: &'a Stores,
        location: &'a Location,
        options: &'a TableOptions,
        previous: Option<&'a Contents>,
    ) -> BoxFuture<'a, Result<Option<Contents>>> {
        Box::pin(async move {
            let last = previous.and_then(|it| it.memo.as_ref()?.downcast_ref::<Memo>());
            let source = last.map(|last| &last.source);
            let found = match options.settings.get(catalog::TABLE_OPTION) {
                Some(name) => self.in_catalog(stores, (name, options), source).await?,
                None => in_folder(stores, location, source).await?,
            };
            let Some(found) = found else {
                return Ok(None);
            };
            let files = last.map(|last| last.files.clone()).unwrap_or_default();
            self.read(stores, found, options, files).await.map(Some)
        })
    }

    fn open<'a>(
        &'a self,
        stores: &'a Stores,
        file: &'a FileRef,
    ) -> BoxFuture<'a, Result<Arc<dyn DataFile>>> {
        self.parquet.open(stores, file)
    }
}
