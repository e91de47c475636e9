//! A file, folder or glob of Parquet files as a table.

use std::sync::Arc;

use arrow::array::new_empty_array;
use futures::future::BoxFuture;
use futures::{StreamExt, TryStreamExt, stream};

use super::file::ParquetFile;
use super::footers::Footers;
use crate::error::{OriginError, Result};
use crate::formats::folder::merge::merge;
use crate::formats::folder::partitions::partitions;
use crate::formats::seam::contents::{Contents, TableFile};
use crate::formats::seam::data_file::DataFile;
use crate::formats::seam::format::{TableFormat, TableOptions};
use crate::stores::access::{Stores, blocking};
use crate::stores::listing::found::{Kind, Listing};
use crate::stores::listing::refuse_enclosing_format;
use crate::stores::location::Location;
use crate::stores::version::FileRef;

const PARALLEL_FOOTERS: usize = 32;

#[derive(Default)]
pub(crate) struct ParquetFolder {
    footers: Footers,
}

/// A listing, and the footer of each of its files.
struct Opened {
    listing: Listing,
    files: Vec<Arc<ParquetFile>>,
}

impl TableFormat for ParquetFolder {
    fn name(&self) -> &'static str {
        "parquet"
    }

    fn contents<'a>(
        &'a self,
        stores: &'a Stores,
        location: &'a Location,
        _options: &'a TableOptions,
        previous: Option<&'a Contents>,
    ) -> BoxFuture<'a, Result<Option<Contents>>> {
        Box::pin(async move {
            let listing = location.list(stores).await?;
            let last = previous.and_then(Opened::behind);
            if last.is_some_and(|last| last.listing == listing) {
                return Ok(None);
            }
            if listing.files.is_empty() {
                return without_files(location, listing, previous).map(Some);
            }
            refuse_enclosing_format(stores, &listing).await?;
            let opening: Vec<_> = (listing.files.iter())
                .map(|entry| self.reopen(stores, &entry.file, last))
                .collect();
            let opening = stream::iter(opening).buffered(PARALLEL_FOOTERS);
            let files = opening.try_collect().await?;
            let opened = Opened { listing, files };
            blocking(&location.text(), || opened.into_table().map(Some)).await
        })
    }

    fn open<'a>(
        &'a self,
        stores: &'a Stores,
        file: &'a FileRef,
    ) -> BoxFuture<'a, Result<Arc<dyn DataFile>>> {
        Box::pin(async move { Ok(self.footer(stores, file).await? as _) })
    }
}

impl ParquetFolder {
    pub(crate) async fn footer(&self, stores: &Stores, file: &FileRef) -> Result<Arc<ParquetFile>> {
        self.footers.open(stores, file).await
    }

    /// The footer cache may be smaller than the table, so the last listing is asked first.
    async fn reopen(
        &self,
        stores: &Stores,
        file: &FileRef,
        last: Option<&Opened>,
    ) -> Result<Arc<ParquetFile>> {
        match last.and_then(|last| last.find(file)) {
            Some(known) => Ok(known.clone()),
            // Boxed, so that the files that wait their turn take little room.
            None => Box::pin(self.footer(stores, file)).await,
        }
    }
}

impl Opened {
    fn behind(contents: &Contents) -> Option<&Self> {
        contents.memo.as_ref()?.downcast_ref()
    }

    fn find(&self, file: &FileRef) -> Option<&Arc<ParquetFile>> {
        let found = (self.listing.files).binary_search_by(|entry| entry.file.cmp(file));
        self.files.get(found.ok()?)
    }

    fn into_table(self) -> Result<Contents> {
        let mut stored = merge(&self.files)?;
        let partitions = partitions(&self.listing.files, &self.files, &stored)?;
        stored.retain(|field| partitions.iter().all(|(it, _)| it.name() != field.name()));
        let whole = |file: &Arc<ParquetFile>| TableFile::new(file.clone(), None);
        Ok(Contents {
            files: self.files.iter().map(whole).collect(),
            stored: stored.into(),
            partitions,
            is_folder: self.listing.kind == Kind::Folder,
            memo: Some(Box::new(self)),
        })
    }
}

/// A folder that has lost its last file keeps the columns that it had.
fn without_files(
    location: &Location,
    listing: Listing,
    previous: Option<&Contents>,
) -> Result<Contents> {
    let location = location.text();
    let Some(previous) = previous else {
        return Err(OriginError::NoFiles { location });
    };
    if Opened::behind(previous).is_some_and(|last| last.listing.kind == Kind::File) {
        return Err(OriginError::NotFound { url: location });
    }
    let partitions = (previous.partitions.iter())
        .map(|(field, _)| (field.clone(), new_empty_array(field.data_type())));
    Ok(Contents {
        files: Vec::new(),
        stored: previous.stored.clone(),
        partitions: partitions.collect(),
        is_folder: listing.kind == Kind::Folder,
        memo: Some(Box::new(Opened {
            listing,
            files: Vec::new(),
        })),
    })
}
