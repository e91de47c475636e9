//! A file, folder or glob of Parquet files as a table.

use std::sync::Arc;

use arrow::array::new_empty_array;
use futures::future::BoxFuture;

use super::any_case;
use super::by_id::ById;
use super::file::ParquetFile;
use super::file_ids::FileIds;
use super::footers::Footers;
use super::opened::{Found, Opened};
use crate::error::{OriginError, Result};
use crate::formats::folder::columns::{columns, spellings};
use crate::formats::folder::file::Entry;
use crate::formats::seam::contents::{Contents, TableFile};
use crate::formats::seam::data_file::DataFile;
use crate::formats::seam::format::{TableFormat, TableOptions};
use crate::stores::access::{Stores, blocking};
use crate::stores::listing::found::Kind;
use crate::stores::listing::refuse_enclosing_format;
use crate::stores::location::Location;
use crate::stores::version::FileRef;

#[derive(Default)]
pub(crate) struct ParquetFolder {
    footers: Footers,
}

impl TableFormat for ParquetFolder {
    fn name(&self) -> &'static str {
        any_case::FORMAT
    }

    fn contents<'a>(
        &'a self,
        stores: &'a Stores,
        location: &'a Location,
        options: &'a TableOptions,
        previous: Option<&'a Contents>,
    ) -> BoxFuture<'a, Result<Option<Contents>>> {
        Box::pin(async move {
            let listing = location.list(stores).await?;
            let last = previous.and_then(behind);
            if !listing.files.is_empty() && last.is_none_or(|last| last.listing != listing) {
                refuse_enclosing_format(stores, &listing).await?;
            }
            let Some(opened) = Opened::new(listing, last, (stores, &self.footers)).await? else {
                return Ok(None);
            };
            if opened.files.iter().all(|it| it.parquet().is_none()) {
                return without_files(location, opened, previous).map(Some);
            }
            let options = options.clone();
            let assemble = move || Ok(Some(remember(table(&opened, &options)?, opened)));
            blocking(&location.text(), assemble).await
        })
    }

    fn open<'a>(
        &'a self,
        stores: &'a Stores,
        file: &'a FileRef,
    ) -> BoxFuture<'a, Result<Arc<dyn DataFile>>> {
        Box::pin(async move {
            let Some(ids) = FileIds::of_version(file) else {
                return Ok(self.footer(stores, file).await? as _);
            };
            let footer = self.footer(stores, &file.undecoded()).await?;
            Ok(Arc::new(ById::new(footer, &ids)?) as _)
        })
    }
}

impl ParquetFolder {
    pub(crate) async fn footer(&self, stores: &Stores, file: &FileRef) -> Result<Arc<ParquetFile>> {
        self.footers.open(stores, file).await
    }
}

fn behind(contents: &Contents) -> Option<&Opened> {
    contents.memo.as_ref()?.downcast_ref()
}

fn remember(contents: Contents, opened: Opened) -> Contents {
    let skipped = opened
        .files
        .iter()
        .filter(|it| matches!(it, Found::Skipped));
    Contents {
        skipped_files: skipped.count(),
        is_folder: opened.listing.kind == Kind::Folder,
        memo: Some(Box::new(opened)),
        ..contents
    }
}

fn table(opened: &Opened, options: &TableOptions) -> Result<Contents> {
    let all = opened.listing.files.iter().zip(&opened.files);
    let data = all.filter(|(_, found)| !matches!(found, Found::Skipped));
    let entries: Vec<_> = (data.clone())
        .map(|(listed, found)| Entry::new(listed, found.parquet().map(Arc::as_ref)))
        .collect();
    let spellings = spellings(&entries, options);
    let mut contents = columns(&entries, options, &spellings);
    for (listed, found) in data {
        contents.files.push(match found {
            Found::Parquet(file) => {
                let file = match any_case::reference(&listed.file, file.schema(), &spellings) {
                    Some(reference) => Arc::new(file.decoded_as(reference)?),
                    None => file.clone(),
                };
                TableFile::new(file, None)
            }
            Found::Unreadable(fault) => TableFile::unreadable(listed.file.clone(), fault.clone()),
            Found::Skipped => continue,
        });
    }
    Ok(contents)
}

/// A folder that has lost its last file keeps the columns that it had.
fn without_files(
    location: &Location,
    opened: Opened,
    previous: Option<&Contents>,
) -> Result<Contents> {
    if let Some(fault) = opened.faults().next() {
        return Err(fault.clone());
    }
    let location = location.text();
    let Some(previous) = previous else {
        return Err(OriginError::NoFiles { location });
    };
    if behind(previous).is_some_and(|last| last.listing.kind == Kind::File) {
        return Err(OriginError::NotFound { url: location });
    }
    let partitions = (previous.partitions.iter())
        .map(|(field, _)| (field.clone(), new_empty_array(field.data_type())));
    let contents = Contents {
        stored: previous.stored.clone(),
        partitions: partitions.collect(),
        ..Contents::default()
    };
    Ok(remember(contents, opened))
}
