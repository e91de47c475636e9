//! Filtering inside the scan.
//!
//! A filter is cut into [`Condition`]s. One on a single column runs on the encoded chunk; any
//! other runs on the decoded rows that are still left. [`Filtering`] picks their order as it
//! learns what each rejects, and mixes in the [`RuntimeFilter`]s of joins and top-k sorts.

mod condition;
mod filtering;
mod interval;
mod key_set;
mod runtime;

pub(crate) use condition::{Condition, Role};
pub(crate) use filtering::Filtering;
use interval::Interval;
pub(crate) use key_set::KeySet;
pub(crate) use runtime::{JoinKeys, RuntimeFilter, RuntimeSource};

use arrow::datatypes::DataType;

/// Whether comparisons of this type mean the same to DataFusion, the store and `ScalarValue`,
/// once [`Interval`] has dealt with the two zeros of a float.
fn is_plainly_ordered(data_type: &DataType) -> bool {
    use DataType::{Binary, BinaryView, Boolean, Float16, Interval, LargeBinary};
    match data_type {
        Float16 | Interval(_) => false,
        Boolean | Binary | LargeBinary | BinaryView => true,
        other => other.is_primitive() || other.is_string(),
    }
}
