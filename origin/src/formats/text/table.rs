//! A file, folder or glob of CSV or JSON files as a table.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::new_empty_array;
use arrow::datatypes::{DataType, Field, FieldRef, TimeUnit};
use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};

use super::columns::shape::{Shape, seen};
use super::file::{Decoding, Renamed, TextFile};
use super::names::data_files;
use super::settings::{CSV, JSON, Settings};
use super::stream::cursors::Cursors;
use super::survey::cache::Surveys;
use super::survey::record::REVISION;
use crate::error::{OriginError, Result};
use crate::formats::folder::columns::{columns, spellings};
use crate::formats::folder::file::{Entry, FolderFile};
use crate::formats::seam::contents::{Contents, TableFile};
use crate::formats::seam::data_file::DataFile;
use crate::formats::seam::format::{TableFormat, TableOptions};
use crate::schema::names::names;
use crate::stores::access::{Stores, blocking};
use crate::stores::listing::found::{Kind, Listed, Listing};
use crate::stores::listing::refuse_enclosing_format;
use crate::stores::location::Location;
use crate::stores::version::FileRef;

const PARALLEL_FILES: usize = 16;

pub(crate) struct TextFolder {
    name: &'static str,
    surveys: Arc<Surveys>,
    cursors: Arc<Cursors>,
}

/// A listing, and its data files under their own names. An error is an object that is out of reach.
struct Opened {
    listing: Listing,
    files: Vec<(Listed, Result<Arc<TextFile>>)>,
}

impl TextFolder {
    /// The formats `csv` and `json`.
    pub(crate) fn both(surveys: &Arc<Surveys>) -> [Arc<dyn TableFormat>; 2] {
        let cursors = Arc::<Cursors>::default();
        [CSV, JSON].map(|name| {
            let (surveys, cursors) = (surveys.clone(), cursors.clone());
            Arc::new(Self {
                name,
                surveys,
                cursors,
            }) as _
        })
    }

    async fn file(
        &self,
        stores: &Stores,
        file: &FileRef,
        settings: &Arc<Settings>,
        renamed: Renamed,
    ) -> Result<Arc<TextFile>> {
        let survey = self.surveys.get(stores, file, settings).await?;
        let shared = (settings.clone(), self.cursors.clone());
        Ok(Arc::new(TextFile::new(file, survey, shared, renamed)))
    }

    async fn open_all(
        &self,
        stores: &Stores,
        (location, listing): (&Location, Listing),
        settings: &Arc<Settings>,
        last: Option<&Opened>,
    ) -> Result<Opened> {
        let mut opening = Vec::new();
        for listed in data_files(&listing, &location.text(), self.name) {
            // The cache of surveys may be smaller than the table, so the last listing is asked first.
            let known = last.and_then(|last| {
                let at = last
                    .files
                    .binary_search_by(|it| it.0.file.cmp(&listed.file));
                last.files[at.ok()?].1.clone().ok()
            });
            opening.push(async move {
                let file = match known {
                    Some(file) => Ok(file),
                    None => {
                        self.file(stores, &listed.file, settings, Renamed::new())
                            .boxed()
                            .await
                    }
                };
                match file {
                    Err(error) if !error.is_out_of_reach() => Err(error),
                    file => Ok((listed.clone(), file)),
                }
            });
        }
        let files = stream::iter(opening)
            .buffered(PARALLEL_FILES)
            .try_collect()
            .await?;
        Ok(Opened { listing, files })
    }
}

impl TableFormat for TextFolder {
    fn name(&self) -> &'static str {
        self.name
    }

    fn contents<'a>(
        &'a self,
        stores: &'a Stores,
        location: &'a Location,
        options: &'a TableOptions,
        previous: Option<&'a Contents>,
    ) -> BoxFuture<'a, Result<Option<Contents>>> {
        Box::pin(async move {
            let settings = Settings::new(self.name, &options.settings);
            let settings =
                Arc::new(settings.map_err(|why| OriginError::invalid_text(&location.text(), why))?);
            let listing = location.list(stores).await?;
            let last = previous.and_then(|it| it.memo.as_ref()?.downcast_ref::<Opened>());
            let same = last.filter(|last| last.listing == listing);
            if same.is_some_and(|last| last.faults().count() == 0) {
                return Ok(None);
            }
            if same.is_none() && !listing.files.is_empty() {
                refuse_enclosing_format(stores, &listing).await?;
            }
            let opened = self
                .open_all(stores, (location, listing), &settings, last)
                .await?;
            if same.is_some_and(|last| last.faults().count() == opened.faults().count()) {
                return Ok(None);
            }
            let has_columns = |it: &Result<Arc<TextFile>>| {
                it.as_ref().is_ok_and(|it| !it.schema().fields().is_empty())
            };
            if !opened.files.iter().any(|(_, file)| has_columns(file)) {
                let was_file = last.is_some_and(|last| last.listing.kind == Kind::File);
                return self
                    .without_columns(location, options, opened, previous, was_file)
                    .map(Some);
            }
            let options = options.clone();
            let assemble =
                move || Ok(Some(table(&opened, &options)?).map(|it| opened.remember(it)));
            blocking(&location.text(), assemble).await
        })
    }

    fn open<'a>(
        &'a self,
        stores: &'a Stores,
        file: &'a FileRef,
    ) -> BoxFuture<'a, Result<Arc<dyn DataFile>>> {
        Box::pin(async move {
            let decoding = file
                .decoding()
                .and_then(|(_, how)| serde_json::from_str(&how).ok());
            let Some(Decoding(REVISION, options, renamed)) = decoding else {
                let reason = "it was listed by a release of Hangar that reads text in another way";
                return Err(OriginError::unavailable(&file.url, reason));
            };
            let settings = Settings::new(self.name, &options);
            let settings =
                Arc::new(settings.map_err(|why| OriginError::invalid_text(&file.url, why))?);
            Ok(self.file(stores, file, &settings, renamed).await? as _)
        })
    }
}

impl TextFolder {
    /// A table whose files are gone or empty keeps the columns that it had, or has those declared.
    fn without_columns(
        &self,
        location: &Location,
        options: &TableOptions,
        opened: Opened,
        previous: Option<&Contents>,
        was_file: bool,
    ) -> Result<Contents> {
        if let Some(fault) = opened.faults().next() {
            return Err(fault.clone());
        }
        let url = location.text();
        let contents = match previous {
            _ if was_file && opened.files.is_empty() => return Err(OriginError::NotFound { url }),
            _ if !opened.files.is_empty() && !options.columns.is_empty() => {
                table(&opened, options)?
            }
            // Rows such as `{}` have no columns, and still count.
            Some(previous)
                if opened
                    .files
                    .iter()
                    .flat_map(|it| &it.1)
                    .all(|it| it.total_rows() == 0) =>
            {
                Contents {
                    stored: previous.stored.clone(),
                    partitions: (previous.partitions.iter())
                        .map(|(field, _)| (field.clone(), new_empty_array(field.data_type())))
                        .collect(),
                    ..Contents::default()
                }
            }
            _ if opened.files.is_empty() => {
                let reason = format!(
                    "it has no .{} files; for another extension, use a glob such as *.txt",
                    self.name
                );
                return Err(OriginError::invalid_text(&url, reason));
            }
            _ => {
                return Err(OriginError::invalid_text(
                    &url,
                    "it is empty, and so has no columns",
                ));
            }
        };
        Ok(opened.remember(contents))
    }
}

impl Opened {
    fn faults(&self) -> impl Iterator<Item = &OriginError> {
        self.files
            .iter()
            .filter_map(|(_, file)| file.as_ref().err())
    }

    fn remember(self, contents: Contents) -> Contents {
        Contents {
            skipped_files: self.listing.files.len() - self.files.len(),
            memo: Some(Box::new(self)),
            ..contents
        }
    }
}

fn entries<'a>(opened: &'a Opened, files: &'a [Option<Arc<TextFile>>]) -> Vec<Entry<'a, TextFile>> {
    let pairs = opened.files.iter().zip(files);
    pairs
        .map(|((listed, _), file)| Entry::new(listed, file.as_deref()))
        .collect()
}

fn table(opened: &Opened, options: &TableOptions) -> Result<Contents> {
    let mut declared = Vec::with_capacity(opened.files.len());
    for (listed, file) in &opened.files {
        declared.push(
            file.as_ref()
                .ok()
                .map(|file| by_position(file, listed, options))
                .transpose()?,
        );
    }
    let as_declared = entries(opened, &declared);
    let spellings = spellings(&as_declared, options);
    let respell = |file: &Arc<TextFile>| {
        let mut renamed = file.renamed.clone();
        let all = names(file.schema().fields())
            .enumerate()
            .filter(|_| spellings.varies());
        renamed.extend(
            all.filter(|(_, it)| spellings.of(it) != *it)
                .map(|(at, it)| (at, spellings.of(it).into())),
        );
        // A file with no rows has no say in spellings, so two of its names may fall together.
        if renamed == file.renamed || file.total_rows() == 0 {
            file.clone()
        } else {
            Arc::new(file.with_names(renamed))
        }
    };
    let files: Vec<_> = declared
        .iter()
        .map(|file| file.as_ref().map(respell))
        .collect();
    let mut contents = columns(&entries(opened, &files), options, &spellings);

    // Text can be read as any type that holds it, so files never conflict: shapes are merged.
    let mut shapes: HashMap<&str, Shape> = HashMap::new();
    for file in files.iter().flatten() {
        for name in names(file.schema().fields()) {
            let shape = shapes.entry(name).or_default();
            file.shape(name)
                .into_iter()
                .for_each(|own| shape.merge(own));
        }
    }
    let typed = |field: &FieldRef| {
        let shape = shapes.remove(field.name().as_str()).unwrap_or_default();
        let mut declared = options.columns.iter().chain(options.partitions.iter());
        let declared = declared.find(|it| spellings.of(it.name()) == field.name());
        contents.conflicts.remove(field.name());
        let data_type = match declared.map(|it| it.data_type()) {
            // SQL's `TIMESTAMP` is in nanoseconds, which end in the year 2262.
            Some(DataType::Timestamp(TimeUnit::Nanosecond, zone)) if !shape.has(seen::NANOS) => {
                DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
            }
            Some(data_type) => data_type.clone(),
            None => shape.data_type(),
        };
        Field::new(field.name(), data_type, true)
    };
    contents.stored = contents.stored.iter().map(typed).collect();

    for ((listed, found), file) in opened.files.iter().zip(&files) {
        contents
            .files
            .extend(file.clone().map(|file| TableFile::new(file, None)));
        let fault = found.as_ref().err().cloned();
        contents
            .files
            .extend(fault.map(|fault| TableFile::unreadable(listed.file.clone(), fault)));
    }
    Ok(contents)
}

/// Declared columns are found by name. They go by position in a CSV file that has none of them.
fn by_position(
    file: &Arc<TextFile>,
    listed: &Listed,
    options: &TableOptions,
) -> Result<Arc<TextFile>> {
    let is_folder = |name: &&str| {
        listed.relative.split('/').any(|it| {
            it.split_once('=')
                .is_some_and(|it| it.0.eq_ignore_ascii_case(name))
        })
    };
    let declared: Vec<_> = names(&options.columns)
        .filter(|name| !is_folder(name))
        .collect();
    let own = file.schema().fields();
    let is_named = |name: &&str| names(own).any(|it| it.to_lowercase() == name.to_lowercase());
    let dialect = file.survey.syntax.dialect();
    let Some(dialect) = dialect
        .filter(|_| !declared.is_empty() && !own.is_empty() && !declared.iter().any(is_named))
    else {
        return Ok(file.clone());
    };
    let reason = if !(own.len()..=dialect.width).contains(&declared.len()) {
        format!(
            "it has {} columns, and none is named like one of the {} that are declared",
            own.len(),
            declared.len()
        )
    } else if dialect.header_is_assumed {
        "its first row has none of the declared names, and may be data; set the option 'header'"
            .into()
    } else {
        let renamed = declared.into_iter().map(String::from).enumerate();
        return Ok(Arc::new(file.with_names(renamed.collect())));
    };
    Err(OriginError::invalid_text(&listed.file.url, reason))
}
