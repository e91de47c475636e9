//! A table's files at one moment.

use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, new_empty_array};
use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use xxhash_rust::xxh3::Xxh3;

use crate::listing::{Kind, Listing};
use crate::{ParquetFile, Result, schema};

/// The files of a location, each pinned to a version, and the schema that they make together.
///
/// Methods that take a file's index, or a partition column's, panic if it is out of range.
pub struct Snapshot {
    listing: Listing,
    files: Vec<Arc<ParquetFile>>,
    schema: SchemaRef,
    file_schema: SchemaRef,
    partition_columns: Vec<ArrayRef>,
    partition_values: Vec<Vec<ArrayRef>>,
    fingerprint: u128,
    is_versioned: bool,
}

impl Snapshot {
    pub(crate) fn new(listing: Listing, files: Vec<Arc<ParquetFile>>) -> Result<Self> {
        let mut stored = schema::merge(&files)?;
        let (partition_fields, partition_columns): (Vec<FieldRef>, Vec<ArrayRef>) =
            schema::partitions(&listing.files, &files, &stored)?
                .into_iter()
                .unzip();
        stored.retain(|field| {
            partition_fields
                .iter()
                .all(|partition| partition.name() != field.name())
        });
        let file_schema = Arc::new(Schema::new(stored.clone()));
        let schema = Arc::new(Schema::new([stored, partition_fields].concat()));
        Ok(Self::assemble(
            listing,
            files,
            schema,
            file_schema,
            partition_columns,
        ))
    }

    /// The same table once its last file is gone.
    pub(crate) fn emptied(&self, listing: Listing) -> Self {
        let columns = self
            .partition_fields()
            .iter()
            .map(|field| new_empty_array(field.data_type()))
            .collect();
        Self::assemble(
            listing,
            Vec::new(),
            self.schema.clone(),
            self.file_schema.clone(),
            columns,
        )
    }

    fn assemble(
        listing: Listing,
        files: Vec<Arc<ParquetFile>>,
        schema: SchemaRef,
        file_schema: SchemaRef,
        partition_columns: Vec<ArrayRef>,
    ) -> Self {
        let mut hash = Xxh3::new();
        let mut add = |text: &str| {
            hash.update(&(text.len() as u64).to_le_bytes());
            hash.update(text.as_bytes());
        };
        for entry in &listing.files {
            add(&entry.file.url);
            add(&entry.file.version);
            add(&entry.relative);
        }
        // With no files, only the remembered schema tells two tables apart.
        if files.is_empty() {
            add(&schema.to_string());
        }
        let row = |file: usize| {
            partition_columns
                .iter()
                .map(|column| column.slice(file, 1))
                .collect()
        };
        Self {
            partition_values: (0..files.len()).map(row).collect(),
            fingerprint: hash.digest128(),
            is_versioned: files.iter().all(|file| file.file_ref().is_versioned()),
            listing,
            files,
            schema,
            file_schema,
            partition_columns,
        }
    }

    /// The columns of all the files, merged by name, and then the partition columns.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// The schema without its partition columns.
    pub fn file_schema(&self) -> &SchemaRef {
        &self.file_schema
    }

    /// The columns that come from folder names. Never read these from the files.
    pub fn partition_fields(&self) -> &[FieldRef] {
        &self.schema.fields()[self.file_schema.fields().len()..]
    }

    /// The files, sorted by URL.
    pub fn files(&self) -> &[Arc<ParquetFile>] {
        &self.files
    }

    /// A file's value of each partition column, as one-row arrays.
    pub fn partition_values(&self, file: usize) -> &[ArrayRef] {
        &self.partition_values[file]
    }

    /// One partition column, with a row for each file.
    pub fn partition_column(&self, column: usize) -> &ArrayRef {
        &self.partition_columns[column]
    }

    /// Equal, on any node, for snapshots of the same file versions.
    pub fn fingerprint(&self) -> u128 {
        self.fingerprint
    }

    /// Whether every file is [versioned](crate::FileRef::is_versioned).
    pub fn is_versioned(&self) -> bool {
        self.is_versioned
    }

    /// Whether the location is a folder, to which files can be added, and not a file or a glob.
    pub fn is_folder(&self) -> bool {
        self.listing.kind == Kind::Folder
    }

    pub(crate) fn file_at(&self, url: &str) -> Option<&Arc<ParquetFile>> {
        let found = self
            .files
            .binary_search_by(|file| (*file.file_ref().url).cmp(url));
        self.files.get(found.ok()?)
    }

    pub(crate) fn listing(&self) -> &Listing {
        &self.listing
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot")
            .field("base", &self.listing.base.url())
            .field("files", &self.files.len())
            .field("fingerprint", &self.fingerprint)
            .finish()
    }
}
