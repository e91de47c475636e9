//! What is known of a column without reading it.

use arrow::array::{ArrayRef, BooleanArray, UInt64Array, new_null_array};
use arrow::datatypes::DataType;

/// A row for each row group. A null says that nothing is known.
///
/// Floats have no bounds: Parquet's leave out NaN, which sorts beyond both.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ColumnStatistics {
    /// No value is less.
    pub min: ArrayRef,
    /// No value is greater.
    pub max: ArrayRef,
    /// The exact number of nulls.
    pub null_count: UInt64Array,
    /// Whether `min` is a value of the column, and not a shortened bound. Never null.
    pub min_exact: BooleanArray,
    /// The same for `max`.
    pub max_exact: BooleanArray,
}

impl ColumnStatistics {
    /// Statistics that say nothing of `splits` splits. A format then sets what it knows.
    #[doc(hidden)] // for table formats
    pub fn unknown(data_type: &DataType, splits: usize) -> Self {
        let bound = new_null_array(data_type, splits);
        let inexact = BooleanArray::from(vec![false; splits]);
        Self {
            min: bound.clone(),
            max: bound,
            null_count: UInt64Array::new_null(splits),
            min_exact: inexact.clone(),
            max_exact: inexact,
        }
    }
}
