//! The logical types that Parquet stores in another form than a table shows.
//!
//! | Type | In a file | In a table |
//! |---|---|---|
//! | UUID | 16 bytes | Text, in lower case with hyphens |
//! | INTERVAL | 12 bytes | Months, days and nanoseconds |
//! | Variant | A struct of encoded and shredded parts | JSON text |
//!
//! The two Arrow types say which conversion is meant, so a chunk's type says how it was decoded.

pub(crate) mod interval;
pub(crate) mod meaning;
pub(crate) mod uuid;
pub(crate) mod variant_from_json;
mod variant_to_json;

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::{DataType, IntervalUnit};
use arrow::error::Result;

/// Whether values of `stored` are a UUID or a Variant when a table has them as text.
pub(crate) fn reads_as_text(stored: &DataType) -> bool {
    match stored {
        DataType::Struct(parts) => {
            let is_known = |name: &str| ["metadata", "value", "typed_value"].contains(&name);
            let type_of = |name| parts.find(name).map(|(_, part)| part.data_type());
            parts.iter().all(|part| is_known(part.name()))
                && type_of("metadata").is_some_and(DataType::is_binary)
                && type_of("value").is_none_or(|it| it.is_binary() || it.is_null())
        }
        other => *other == uuid::STORED,
    }
}

/// `array` as what it means, if it is the stored form of a type that a table has as `to`.
pub(crate) fn decode(array: &ArrayRef, to: &DataType) -> Result<Option<ArrayRef>> {
    let from = array.data_type();
    let is_text = to.is_string() && reads_as_text(from);
    let is_interval =
        *from == interval::STORED && *to == DataType::Interval(IntervalUnit::MonthDayNano);
    Ok(Some(match array.as_struct_opt() {
        Some(parts) if is_text => Arc::new(variant_to_json::decode(parts)?),
        None if is_text => Arc::new(uuid::decode(array.as_fixed_size_binary())),
        None if is_interval => Arc::new(interval::decode(array.as_fixed_size_binary())),
        _ => return Ok(None),
    }))
}
