//! What a fetch leaves for the decoder.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;

use super::pages::Pages;
use crate::formats::parquet::of_file::FileTypes;

pub(super) struct Fetched {
    pub url: Arc<str>,
    /// The columns asked for.
    pub schema: SchemaRef,
    /// The file's own.
    pub types: Arc<FileTypes>,
    /// The file's top-level columns that were fetched, ascending.
    pub roots: Vec<usize>,
    /// For each column asked for, its place in `roots`.
    pub places: Vec<Option<usize>>,
    /// The places in `roots` of columns whose text the parquet crate does not validate.
    pub unvalidated: Vec<usize>,
    pub pages: Pages,
    pub origin_bytes: u64,
}
