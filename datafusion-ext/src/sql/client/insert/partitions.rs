//! Sorts rows into the `name=value` folders of a partitioned table.

use std::collections::BTreeMap;
use std::fmt::Write;

use arrow::array::{Array, AsArray, RecordBatch, UInt32Array};
use arrow::compute::{cast, take_record_batch};
use arrow::datatypes::DataType;

use crate::base::sql_error::Result;

const NULL: &str = "__HIVE_DEFAULT_PARTITION__";

/// The rows of `batch` by their folders, which are empty or end in a slash. The columns from
/// `stored` on are the partition columns.
pub(super) fn split(batch: &RecordBatch, stored: usize) -> Result<Vec<(String, RecordBatch)>> {
    if batch.num_rows() == 0 {
        return Ok(Vec::new());
    }
    if stored == batch.num_columns() {
        return Ok(vec![(String::new(), batch.clone())]);
    }
    let mut columns = Vec::new();
    for (field, values) in batch
        .schema()
        .fields()
        .iter()
        .zip(batch.columns())
        .skip(stored)
    {
        columns.push((field.name().clone(), cast(values, &DataType::Utf8)?));
    }
    let mut groups: BTreeMap<Vec<Option<&str>>, Vec<u32>> = BTreeMap::new();
    for (row, index) in (0..batch.num_rows()).zip(0..) {
        let texts = columns.iter().map(|(_, texts)| texts.as_string::<i32>());
        let values = texts.map(|texts| texts.is_valid(row).then(|| texts.value(row)));
        groups.entry(values.collect()).or_default().push(index);
    }
    let group = |(values, rows): (Vec<Option<&str>>, Vec<u32>)| {
        let folder = |((name, _), value): (&(String, _), Option<&str>)| {
            format!(
                "{}={}/",
                escape(name),
                value.map_or(NULL.to_owned(), escape)
            )
        };
        let folders = columns.iter().zip(values).map(folder).collect();
        Ok((folders, take_record_batch(batch, &UInt32Array::from(rows))?))
    };
    groups.into_iter().map(group).collect()
}

/// Escapes all that could be read as a path, a glob, a hidden name or the mark of a null.
fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for (at, byte) in text.bytes().enumerate() {
        let misleads = at == 0 && (byte == b'.' || text == NULL);
        if (byte.is_ascii_alphanumeric() || b"-_.".contains(&byte)) && !misleads {
            escaped.push(char::from(byte));
        } else {
            let _ = write!(escaped, "%{byte:02X}");
        }
    }
    escaped
}
