//! One file of a table: its splits, its statistics and the way to read it.

use std::any::Any;
use std::fmt::Debug;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, RecordBatch};
use arrow::datatypes::{Field, FieldRef};
use futures::future::BoxFuture;

use super::statistics::ColumnStatistics;
use crate::error::Result;
use crate::stores::access::Stores;
use crate::stores::version::FileRef;

/// One version of one file, decoded in one way.
///
/// A split is a run of rows that can be read alone, such as a Parquet row group. Counts,
/// statistics and batches all include the rows that a table has deleted.
pub trait DataFile: Any + Debug + Send + Sync {
    /// The file's identity, [with how it is decoded](FileRef::decoded_as). Two files with equal
    /// references must have the same splits, and give the same values for a name and a type.
    fn file_ref(&self) -> &FileRef;

    /// The number of splits. Some may have no rows.
    fn splits(&self) -> usize;

    /// The rows of one split, or 0 if there is no such split.
    fn rows(&self, split: usize) -> usize;

    /// The rows of all the splits.
    fn total_rows(&self) -> usize {
        let rows = (0..self.splits()).map(|split| self.rows(split));
        rows.fold(0, usize::saturating_add)
    }

    /// False only if the file lacks this column, so that it reads as null.
    fn has_column(&self, name: &str) -> bool;

    /// About how many bytes of the file a column of a split takes.
    fn stored_bytes(&self, split: usize, name: &str) -> u64;

    /// About how many bytes it takes in the cache, for a format that has no better estimate.
    fn cached_bytes(&self, split: usize, name: &str) -> u64 {
        self.stored_bytes(split, name)
    }

    /// What is certain of a column in each split, in the type of `field`.
    fn statistics(&self, field: &Field) -> ColumnStatistics;

    /// False only if no row has one of `values` in the column `field`. Bounds need not be checked.
    fn may_hold(&self, _field: &Field, _values: &dyn Array) -> bool {
        true
    }

    /// If this is a view of another file, that file and its own name for the column `name`.
    fn underlying<'a>(&'a self, _name: &'a str) -> Option<(&'a dyn DataFile, &'a str)> {
        None
    }

    /// Reads the bytes that hold `fields` in one split. This waits, and leaves decoding for later.
    fn fetch<'a>(
        &'a self,
        stores: &'a Stores,
        split: usize,
        fields: &'a [FieldRef],
    ) -> BoxFuture<'a, Result<Arc<dyn SplitBytes>>>;
}

/// The encoded bytes of some columns of a split.
pub trait SplitBytes: Debug + Send + Sync {
    /// How many bytes were read from the origin.
    fn origin_bytes(&self) -> u64;

    /// The same bytes, to decode only the fields whose position `keep` accepts.
    fn select(&self, keep: &dyn Fn(usize) -> bool) -> Arc<dyn SplitBytes>;

    /// Decodes those of `rows` that the split has, `batch_rows` to a batch but for the last.
    /// The batches have the fields that were fetched, in their order and types. It does no I/O.
    fn decode(&self, batch_rows: usize, rows: Range<usize>) -> Batches;
}

/// Decoded rows, which end after the first error.
pub type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;
