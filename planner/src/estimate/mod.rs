//! Estimates cached sizes from Parquet footers, by modelling the store's encodings.
//!
//! The arithmetic is in floats, which cannot overflow whatever a damaged footer claims.

mod footer;
mod numbers;
mod strings;

use std::any::Any;
use std::sync::Arc;

use arrow_schema::DataType;
use hangar_origin::{ParquetFile, Snapshot};

use crate::model::table::{FileSizes, SplitSizes, TableSizes};
use footer::Leaf;

const BLOCK_ROWS: f64 = 8192.0;
/// Headers, bounds, sketches and alignment.
const CHUNK_OVERHEAD: f64 = 768.0;
const BLOCK_OVERHEAD: f64 = 96.0;
/// Keeps the sum over a table within range.
const MAX_CHUNK_BYTES: f64 = (1u64 << 40) as f64;

impl TableSizes {
    /// Estimates the cached size of every chunk of a table from its footers.
    ///
    /// Partition columns take no room. Files with no version are left out, as they are never cached,
    /// and so are the files and columns that cannot be read.
    pub fn from_snapshot(name: impl Into<Arc<str>>, snapshot: &Snapshot) -> Self {
        let fields = snapshot.schema().fields();
        let stored = snapshot.file_schema().fields();
        let files = snapshot
            .table_files()
            .iter()
            .filter(|file| file.fault.is_none() && file.data.file_ref().is_versioned());
        let files = files.map(|listed| {
            let file = &*listed.data;
            let splits = (0..file.splits()).map(|row_group| {
                let mut split = SplitSizes {
                    rows: file.rows(row_group) as u64,
                    cached: vec![0; fields.len()],
                    origin: vec![0; fields.len()],
                };
                let readable = snapshot
                    .stored_columns()
                    .filter(|(_, it)| snapshot.conflict(it.name()).is_none());
                for (at, field) in readable {
                    split.origin[at] = match listed.is_placeholder {
                        true => file.file_ref().size / stored.len() as u64,
                        false => file.stored_bytes(row_group, field.name()),
                    };
                    let (file, name) = file
                        .underlying(field.name())
                        .unwrap_or((file, field.name()));
                    split.cached[at] = match (file as &dyn Any).downcast_ref() {
                        Some(parquet) => {
                            estimate_chunk(parquet, row_group, name, field.data_type())
                        }
                        None if listed.is_placeholder => split.origin[at],
                        None => file.cached_bytes(row_group, name),
                    };
                }
                split
            });
            let source = file.file_ref();
            FileSizes::new(source.url.clone(), source.version.clone(), splits.collect())
        });
        Self::new(
            name,
            fields.iter().map(|field| field.name().as_str()),
            files.collect(),
        )
    }
}

/// Estimates the bytes that one column of one row group takes in the cache, as the table's type.
/// It is zero if the file lacks the column or the row group is empty.
fn estimate_chunk(file: &ParquetFile, row_group: usize, name: &str, data_type: &DataType) -> u64 {
    let rows = file.rows(row_group) as f64;
    let leaves = file.column_chunks(row_group, name);
    if rows == 0.0 || leaves.is_empty() {
        return 0;
    }
    let values = match leaves {
        [only] if !data_type.is_nested() => {
            let leaf = Leaf::new(only);
            let validity = if leaf.present < leaf.values {
                rows / 8.0
            } else {
                0.0
            };
            let is_sorted = || numbers::looks_sorted(file, row_group, name);
            match data_type {
                _ if leaf.present == 0.0 => 0.0,
                DataType::Boolean => validity + rows / 8.0,
                DataType::FixedSizeBinary(width) => validity + rows * f64::from(*width),
                DataType::Dictionary(..) => validity + rows * 4.0 + leaf.uncompressed,
                _ if data_type.is_primitive() => {
                    validity + numbers::bytes(&leaf, data_type, is_sorted)
                }
                _ => validity + strings::bytes(&leaf),
            }
        }
        // Nested values are kept as plain Arrow.
        _ => leaves
            .iter()
            .map(|leaf| Leaf::new(leaf).plain_bytes(rows))
            .sum(),
    };
    let overhead = CHUNK_OVERHEAD + (rows / BLOCK_ROWS).ceil() * BLOCK_OVERHEAD;
    (values + overhead).clamp(1.0, MAX_CHUNK_BYTES) as u64
}
