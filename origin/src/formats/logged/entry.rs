//! What a log says of one data file.

use std::fmt::Debug;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::Field;
use futures::future::BoxFuture;

use crate::error::Result;
use crate::formats::seam::data_file::DataFile;
use crate::formats::seam::mask::Mask;
use crate::stores::access::Stores;

/// What is certain of a column in a file's live rows. The bounds have one row, and may be loose.
#[derive(Debug, Clone, Default)]
pub(crate) struct LogBounds {
    pub min: Option<ArrayRef>,
    pub max: Option<ArrayRef>,
    pub nulls: Option<u64>,
}

/// Columns are top-level keyed fields.
pub(crate) trait LogEntry: Debug + Send + Sync {
    fn bounds(&self, column: &Field) -> LogBounds;

    /// False only if no row has one of `values` in `column`. Bounds need not be checked.
    fn may_hold(&self, _column: &Field, _values: &dyn Array) -> bool {
        true
    }

    /// A hash of all that deletes rows of the file, if anything does.
    fn deletes(&self) -> Option<u128>;

    /// Reads which rows of `file` are deleted.
    fn mask<'a>(
        &'a self,
        stores: &'a Stores,
        file: &'a dyn DataFile,
    ) -> BoxFuture<'a, Result<Option<Mask>>>;
}
