//! A table's files at one moment.

use std::any::Any;
use std::fmt;
use std::sync::{Arc, OnceLock};

use arrow::array::ArrayRef;
use arrow::datatypes::{FieldRef, Fields, Schema, SchemaRef};

use super::fingerprint::fingerprint;
use crate::error::{OriginError, Result};
use crate::formats::folder::file::FolderFile;
use crate::formats::parquet::file::ParquetFile;
use crate::formats::seam::contents::{Contents, TableFile};
use crate::schema::keyed::shown_as;
use crate::schema::logical::meaning::Meaning;
use crate::stores::version::stored_version;

/// The files of a location, each pinned to a version, and the schema that they make together.
///
/// Methods that take a file's index, or a partition column's, panic if it is out of range.
pub struct Snapshot {
    location: Arc<str>,
    format: &'static str,
    contents: Contents,
    parquet_files: Vec<Arc<ParquetFile>>,
    schema: SchemaRef,
    file_schema: SchemaRef,
    keyed: Fields,
    partition_fields: Vec<FieldRef>,
    partition_places: Vec<usize>,
    partition_values: Vec<Vec<ArrayRef>>,
    meanings: OnceLock<Vec<Meaning>>,
    fingerprint: u128,
    is_versioned: bool,
}

impl Snapshot {
    pub(super) fn new(
        location: Arc<str>,
        format: &'static str,
        contents: Contents,
    ) -> Result<Self> {
        let Contents {
            files,
            stored,
            partitions,
            ..
        } = &contents;
        if let Some(misfit) = first_misfit(&contents) {
            return Err(OriginError::unavailable(&location, misfit));
        }
        let partition_fields: Vec<_> = partitions.iter().map(|(it, _)| it.clone()).collect();
        let partition_places = match &contents.partition_places[..] {
            [] => (stored.len()..).take(partitions.len()).collect(),
            places => places.to_vec(),
        };
        let with_partitions = |fields| {
            interleave(
                fields,
                partition_places.iter().zip(partition_fields.clone()),
            )
        };
        let row = |file| {
            partitions
                .iter()
                .map(|(_, values)| values.slice(file, 1))
                .collect()
        };
        let as_parquet = |file: &TableFile| {
            let data: Arc<dyn Any + Send + Sync> = file.data.clone();
            data.downcast().ok()
        };
        let keyed = match &contents.keyed {
            Some(keyed) => (keyed.iter().zip(stored))
                .map(|(keyed, shown)| Arc::new(shown_as(keyed, shown.name())))
                .collect(),
            None => stored.to_vec(),
        };
        Ok(Self {
            keyed: with_partitions(keyed).into(),
            parquet_files: files.iter().filter_map(as_parquet).collect(),
            schema: Arc::new(Schema::new(with_partitions(stored.to_vec()))),
            file_schema: Arc::new(Schema::new(stored.clone())),
            meanings: OnceLock::new(),
            partition_values: (0..files.len()).map(row).collect(),
            fingerprint: fingerprint(&contents)
                .map_err(|error| OriginError::unavailable(&location, error))?,
            is_versioned: files.iter().all(|file| file.data.file_ref().is_versioned()),
            partition_fields,
            partition_places,
            location,
            format,
            contents,
        })
    }

    /// The columns of all the files, merged by name, and then the partition columns. A table
    /// with a log has them in the order that its log gives.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// The schema without its partition columns.
    pub fn file_schema(&self) -> &SchemaRef {
        &self.file_schema
    }

    /// The columns that come from folder names. Never read these from the files.
    pub fn partition_fields(&self) -> &[FieldRef] {
        &self.partition_fields
    }

    /// The files, sorted by URL.
    pub fn files(&self) -> &[Arc<ParquetFile>] {
        &self.parquet_files
    }

    /// A file's value of each partition column, as one-row arrays.
    pub fn partition_values(&self, file: usize) -> &[ArrayRef] {
        &self.partition_values[file]
    }

    /// One partition column, with a row for each file.
    pub fn partition_column(&self, column: usize) -> &ArrayRef {
        &self.contents.partitions[column].1
    }

    /// Equal, on any node, for snapshots of the same file versions, columns and deleted rows.
    pub fn fingerprint(&self) -> u128 {
        self.fingerprint
    }

    /// Whether every file is [versioned](crate::stores::version::FileRef::is_versioned).
    pub fn is_versioned(&self) -> bool {
        self.is_versioned
    }

    /// Whether the location is a folder, to which files can be added, and not a file or a glob.
    pub fn is_folder(&self) -> bool {
        self.contents.is_folder
    }

    /// The files of a table of any format, sorted by URL, each with its deleted rows.
    #[doc(hidden)] // for the other Hangar crates
    pub fn table_files(&self) -> &[TableFile] {
        &self.contents.files
    }

    /// The fields of [`schema`](Self::schema) as files and chunks know them.
    #[doc(hidden)] // for the other Hangar crates
    pub fn keyed_fields(&self) -> &Fields {
        &self.keyed
    }

    /// Which of the partition columns a column of the schema is, if it is not stored in the files.
    #[doc(hidden)] // for the other Hangar crates
    pub fn partition_position(&self, column: usize) -> Option<usize> {
        self.partition_places.binary_search(&column).ok()
    }

    /// The keyed fields of the columns that are stored in the files, each with its position.
    #[doc(hidden)] // for the other Hangar crates
    pub fn stored_columns(&self) -> impl Iterator<Item = (usize, &FieldRef)> {
        let all = self.keyed.iter().enumerate();
        all.filter(|(column, _)| self.partition_position(*column).is_none())
    }

    /// The position of the file at `url`, unless it is certain that its version is another.
    #[doc(hidden)] // for the other Hangar crates
    pub fn find_file(&self, url: &str, version: &str) -> Option<usize> {
        let files = &self.contents.files;
        let found = (files.binary_search_by(|file| (*file.data.file_ref().url).cmp(url))).ok()?;
        let known = files[found].data.file_ref();
        // How a file is decoded is settled when it is opened.
        let may_become = files[found].is_placeholder && *known.version == *stored_version(version);
        (*known.version == *version || may_become).then_some(found)
    }

    /// The same table, with no placeholder for a file that has been opened by now.
    pub(crate) fn with_opened_files(&self) -> Result<Self> {
        let all = &self.contents;
        let current = |file: &TableFile| match &file.logged {
            Some(logged) if file.is_placeholder => logged.clone().current(),
            _ => file.clone(),
        };
        let contents = Contents {
            files: all.files.iter().map(current).collect(),
            stored: all.stored.clone(),
            keyed: all.keyed.clone(),
            meanings: all.meanings.clone(),
            partitions: all.partitions.clone(),
            partition_places: all.partition_places.clone(),
            conflicts: all.conflicts.clone(),
            memo: None,
            ..*all
        };
        Self::new(self.location.clone(), self.format, contents)
    }

    /// The name of the table's format.
    #[doc(hidden)] // for the other Hangar crates
    pub fn format(&self) -> &'static str {
        self.format
    }

    /// How many files were passed over because they are not data.
    #[doc(hidden)] // for the other Hangar crates
    pub fn skipped_files(&self) -> usize {
        self.contents.skipped_files
    }

    /// Why a column cannot be read, if its files disagree about it.
    #[doc(hidden)] // for the other Hangar crates
    pub fn conflict(&self, column: &str) -> Option<&OriginError> {
        self.contents.conflicts.get(column)
    }

    /// Why the whole table cannot be read, if some column or file cannot.
    #[doc(hidden)] // for the other Hangar crates
    pub fn fault(&self) -> Option<&OriginError> {
        let files = (self.contents.files.iter()).filter_map(|file| file.fault.as_ref());
        self.contents.conflicts.values().chain(files).next()
    }

    /// For each column, the logical types on which the files agree.
    #[doc(hidden)] // for the other Hangar crates
    pub fn meanings(&self) -> &[Meaning] {
        self.meanings.get_or_init(|| {
            let all_empty = self.files().iter().all(|file| file.total_rows() == 0);
            let of_column = |field: &FieldRef| {
                let files = self
                    .files()
                    .iter()
                    .filter(|file| file.total_rows() > 0 || all_empty);
                let mut meaning = Meaning::Open;
                for (file, column) in files.filter_map(|it| Some((it, it.column(field.name())?))) {
                    // A writer only guesses the type of a column of nulls.
                    if column.meaning != Meaning::Plain
                        || !file.type_of_values(&column.field).is_null()
                    {
                        meaning.merge(&column.meaning);
                    }
                }
                meaning
            };
            let meanings = (self.contents.meanings.clone())
                .unwrap_or_else(|| self.file_schema.fields().iter().map(of_column).collect());
            interleave(
                meanings,
                self.partition_places.iter().map(|it| (it, Meaning::Plain)),
            )
        })
    }

    /// One of [`meanings`](Self::meanings).
    #[doc(hidden)] // for the other Hangar crates
    pub fn meaning(&self, column: &str) -> &Meaning {
        let found = self.schema.fields().find(column);
        found.map_or(&Meaning::Plain, |(index, _)| &self.meanings()[index])
    }

    pub(super) fn contents(&self) -> &Contents {
        &self.contents
    }
}

/// `all` with `others` put in, each at its place. The places ascend.
fn interleave<'a, T>(mut all: Vec<T>, others: impl Iterator<Item = (&'a usize, T)>) -> Vec<T> {
    for (&place, other) in others {
        all.insert(place.min(all.len()), other);
    }
    all
}

/// Checks what scans rely on. A format may have taken it from a damaged log.
fn first_misfit(contents: &Contents) -> Option<String> {
    let files = &contents.files;
    let url = |file: usize| &files[file].data.file_ref().url;
    if let Some(file) = (1..files.len()).find(|&file| url(file - 1) >= url(file)) {
        return Some(format!("{} is listed twice, or out of order", url(file)));
    }
    let misfits = |file: &TableFile| {
        (file.mask.as_ref()).is_some_and(|mask| mask.live().len() != file.data.total_rows())
    };
    if let Some(file) = files.iter().position(misfits) {
        return Some(format!("the deleted rows of {} do not fit it", url(file)));
    }
    if (contents.keyed.as_ref()).is_some_and(|keyed| keyed.len() != contents.stored.len()) {
        return Some("some column has no identity".into());
    }
    let (field, _) = contents.partitions.iter().find(|(field, values)| {
        values.len() != files.len() || values.data_type() != field.data_type()
    })?;
    Some(format!("the values of '{}' do not fit it", field.name()))
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot")
            .field("location", &self.location)
            .field("files", &self.contents.files.len())
            .field("fingerprint", &self.fingerprint)
            .finish()
    }
}
