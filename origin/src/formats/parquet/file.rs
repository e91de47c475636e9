//! One version of one Parquet file, as its footer describes it.

use std::collections::HashMap;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::{FieldRef, SchemaRef};
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData};
use xxhash_rust::xxh3::xxh3_64;

use super::any_case::aliases;
use super::of_file::{FileTypes, of_file};
use super::panics::blame_file;
use super::{footer_limits, odd_footers};
use crate::error::Result;
use crate::schema::logical::meaning::Meaning;
use crate::stores::version::FileRef;

/// Far beyond any real file, and low enough that sums over a table cannot overflow.
const MAX_ROWS: i64 = 1 << 40;

/// The footer of one file version. Columns are the top-level ones, found by name.
pub struct ParquetFile {
    file_ref: FileRef,
    metadata: Arc<ParquetMetaData>,
    types: Arc<FileTypes>,
    columns: Arc<HashMap<String, Column>>,
    /// The names of the columns that are found in any case, by their lower case.
    aliases: HashMap<String, String>,
    footer_hash: u64,
}

pub(crate) struct Column {
    /// Its place among the top-level columns.
    pub root: usize,
    /// The Parquet columns that store it.
    pub leaves: Range<usize>,
    pub field: FieldRef,
    /// The same column as the parquet crate decodes it.
    pub decoded: FieldRef,
    pub meaning: Meaning,
}

impl ParquetFile {
    pub(crate) fn parse(file_ref: FileRef, footer: &[u8]) -> Result<Self> {
        let url = &file_ref.url;
        blame_file(url, || footer_limits::check(footer))?;
        let metadata = blame_file(url, || odd_footers::decode(footer))?;
        let types = blame_file(url, || of_file(metadata.file_metadata()))?;
        let columns = blame_file(url, || index_columns(&metadata, &types))?;
        Ok(Self {
            aliases: aliases(&file_ref, &types.shown)?,
            file_ref,
            metadata: Arc::new(metadata),
            types: Arc::new(types),
            columns: Arc::new(columns),
            footer_hash: xxh3_64(footer),
        })
    }

    /// The same footer, decoded in the way that `file_ref` says.
    pub(crate) fn decoded_as(&self, file_ref: FileRef) -> Result<Self> {
        Ok(Self {
            aliases: aliases(&file_ref, self.schema())?,
            file_ref,
            metadata: self.metadata.clone(),
            types: self.types.clone(),
            columns: self.columns.clone(),
            footer_hash: self.footer_hash,
        })
    }

    /// The file and version that this describes.
    pub fn file_ref(&self) -> &FileRef {
        &self.file_ref
    }

    /// The footer as the parquet crate parsed it. Prefer [`statistics`](Self::statistics) to its own.
    pub fn metadata(&self) -> &Arc<ParquetMetaData> {
        &self.metadata
    }

    /// The file's own columns, before any widening to the table's.
    pub fn schema(&self) -> &SchemaRef {
        &self.types.shown
    }

    /// The number of row groups. Some may have no rows.
    pub fn row_groups(&self) -> usize {
        self.metadata.num_row_groups()
    }

    /// The rows of one row group, or 0 if there is no such group.
    pub fn rows(&self, row_group: usize) -> usize {
        self.metadata
            .row_groups()
            .get(row_group)
            .map_or(0, |group| group.num_rows() as usize)
    }

    /// The rows of all the row groups.
    pub fn total_rows(&self) -> usize {
        (0..self.row_groups())
            .map(|row_group| self.rows(row_group))
            .sum()
    }

    /// Whether the file stores this column. One that it lacks reads as null.
    pub fn has_column(&self, name: &str) -> bool {
        self.column(name).is_some()
    }

    /// The Parquet column chunks of a column: several if it is nested, none if it is absent.
    pub fn column_chunks(&self, row_group: usize, name: &str) -> &[ColumnChunkMetaData] {
        let chunks = || {
            self.metadata
                .row_groups()
                .get(row_group)?
                .columns()
                .get(self.column(name)?.leaves.clone())
        };
        chunks().unwrap_or_default()
    }

    /// The bytes that a column of a row group takes in the file.
    pub fn compressed_bytes(&self, row_group: usize, name: &str) -> u64 {
        let chunks = self.column_chunks(row_group, name).iter();
        chunks
            .map(|chunk| chunk.compressed_size().max(0) as u64)
            .fold(0, u64::saturating_add)
            .min(self.file_ref.size)
    }

    pub(crate) fn column(&self, name: &str) -> Option<&Column> {
        let alias = || self.columns.get(self.aliases.get(&name.to_lowercase())?);
        self.columns.get(name).or_else(alias)
    }

    pub(super) fn types(&self) -> &Arc<FileTypes> {
        &self.types
    }

    pub(crate) fn footer_hash(&self) -> u64 {
        self.footer_hash
    }

    pub(crate) fn memory_size(&self) -> usize {
        let index = self.columns.capacity() * size_of::<(String, Column)>();
        size_of::<Self>() + self.metadata.memory_size() + self.types.memory_size() + index
    }
}

impl fmt::Debug for ParquetFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ParquetFile").field(&self.file_ref).finish()
    }
}

/// Also checks what the rest of the crate relies on.
fn index_columns(
    metadata: &ParquetMetaData,
    types: &FileTypes,
) -> Result<HashMap<String, Column>, String> {
    let descriptor = metadata.file_metadata().schema_descr();
    let mut rows = 0;
    for group in metadata.row_groups() {
        if !(0..=MAX_ROWS - rows).contains(&group.num_rows()) {
            return Err(format!("a row group claims {} rows", group.num_rows()));
        }
        if group.num_columns() != descriptor.num_columns() {
            return Err("a row group does not match the schema".into());
        }
        rows += group.num_rows();
    }
    let roots: Vec<usize> = (0..descriptor.num_columns())
        .map(|leaf| descriptor.get_column_root_idx(leaf))
        .collect();
    let fields = types.shown.fields();
    let mut columns = HashMap::with_capacity(fields.len());
    let mut start = 0;
    // A group with no leaves has no field.
    for (index, (leaves, field)) in roots.chunk_by(|a, b| a == b).zip(fields).enumerate() {
        let column = Column {
            root: leaves[0],
            leaves: start..start + leaves.len(),
            field: field.clone(),
            decoded: types.decoded.fields()[index].clone(),
            meaning: types.meanings[index].clone(),
        };
        start += leaves.len();
        if columns.insert(field.name().clone(), column).is_some() {
            return Err(format!("it has two columns named '{}'", field.name()));
        }
    }
    Ok(columns)
}
