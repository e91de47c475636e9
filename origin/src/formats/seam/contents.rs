//! What a format finds at a location.

use std::any::Any;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{FieldRef, Fields};
use futures::future::BoxFuture;

use super::data_file::DataFile;
use super::mask::Mask;
use super::unreadable::Unreadable;
use crate::error::{OriginError, Result};
use crate::schema::logical::meaning::Meaning;
use crate::stores::access::Stores;
use crate::stores::version::FileRef;

/// A table's files and columns at one moment.
#[derive(Default)]
#[non_exhaustive]
pub struct Contents {
    /// Sorted by URL, and each URL once.
    pub files: Vec<TableFile>,
    /// The columns that are read from the files.
    pub stored: Fields,
    /// The same columns as files and chunks know them, if not by the names that the table shows.
    /// The types are the same but for the names of struct fields.
    pub keyed: Option<Fields>,
    /// The logical type of each stored column, if a log says so and the files have no say.
    pub meanings: Option<Vec<Meaning>>,
    /// The columns that have one value for a whole file, each with a row for each file.
    pub partitions: Vec<(FieldRef, ArrayRef)>,
    /// The place of each of those among all the columns, ascending. If empty, they come last.
    pub partition_places: Vec<usize>,
    /// The columns that have no type to hold all their values, and why. Reading one is an error.
    pub conflicts: BTreeMap<String, OriginError>,
    /// How many files were passed over because they are not data.
    pub skipped_files: usize,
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
    /// Why the file cannot be read, if it cannot. A scan that needs it must fail with this.
    pub fault: Option<OriginError>,
    /// Set if a log names the file.
    pub logged: Option<Arc<dyn Logged>>,
    /// Whether the file is yet to be opened. `data` then has one split, with what the log says of
    /// the file, and cannot be read. Its deleted rows are not known.
    pub is_placeholder: bool,
}

/// A file that a log names. It is opened when a scan first needs it, and then stays open.
pub trait Logged: Debug + Send + Sync {
    /// A hash of all that decides the file's live rows, the same before and after it is opened.
    fn identity(&self) -> u128;

    /// The file as it is known now: opened, or a placeholder.
    fn current(self: Arc<Self>) -> TableFile;

    /// Reads the file's footer and its deleted rows, unless that has been done.
    fn open<'a>(&'a self, stores: &'a Stores) -> BoxFuture<'a, Result<()>>;
}

impl TableFile {
    /// `data` without the rows that `mask` deletes.
    pub fn new(data: Arc<dyn DataFile>, mask: Option<Mask>) -> Self {
        let mask = mask.filter(|mask| mask.deleted() > 0);
        Self {
            data,
            mask,
            fault: None,
            logged: None,
            is_placeholder: false,
        }
    }

    /// A file that is part of the table, and of which nothing is known but its partition values.
    pub fn unreadable(file: FileRef, fault: OriginError) -> Self {
        Self {
            fault: Some(fault.clone()),
            data: Arc::new(Unreadable { file, fault }),
            mask: None,
            logged: None,
            is_placeholder: false,
        }
    }
}
