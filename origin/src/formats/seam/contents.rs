//! What a format finds at a location.

use std::any::Any;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{FieldRef, Fields};

use super::data_file::DataFile;
use super::mask::Mask;

/// A table's files and columns at one moment.
#[derive(Default)]
#[non_exhaustive]
pub struct Contents {
    /// Sorted by URL, and each URL once.
    pub files: Vec<TableFile>,
    /// The columns that are read from the files.
    pub stored: Fields,
    /// The columns that have one value for a whole file, each with a row for each file.
    pub partitions: Vec<(FieldRef, ArrayRef)>,
    /// Whether a Parquet file that is written under the location joins the table.
    pub is_folder: bool,
    /// What the format wants to know next time, such as its listing or its place in a log.
    pub memo: Option<Box<dyn Any + Send + Sync>>,
}

/// A file as part of a table.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct TableFile {
    /// All that the file holds.
    pub data: Arc<dyn DataFile>,
    /// The rows that the table has deleted, over all the file's rows.
    pub mask: Option<Mask>,
}

impl TableFile {
    /// `data` without the rows that `mask` deletes.
    pub fn new(data: Arc<dyn DataFile>, mask: Option<Mask>) -> Self {
        let mask = mask.filter(|mask| mask.deleted() > 0);
        Self { data, mask }
    }
}
