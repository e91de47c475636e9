//! The Arrow schema that some writers store in the footer. The parquet crate applies it, but does
//! not tell which types came from it.

use arrow::datatypes::{DataType, Schema};
use arrow::ipc::convert::try_schema_from_ipc_buffer;
use base64::prelude::{BASE64_STANDARD, Engine};
use parquet::arrow::ARROW_SCHEMA_META_KEY;
use parquet::file::metadata::FileMetaData;

use crate::schema::logical::meaning::Meaning;

pub(super) fn encoded(metadata: &FileMetaData) -> Option<&str> {
    let mut pairs = metadata.key_value_metadata()?.iter();
    let pair = pairs.find(|pair| pair.key == ARROW_SCHEMA_META_KEY)?;
    pair.value.as_deref()
}

pub(super) fn schema(metadata: &FileMetaData) -> Option<Schema> {
    let bytes = BASE64_STANDARD.decode(encoded(metadata)?).ok()?;
    // Arrow panics on a type that it does not know.
    std::panic::catch_unwind(|| try_schema_from_ipc_buffer(&bytes).ok()).ok()?
}

/// The type that is declared for the file's leaf column at `index`.
pub(super) fn leaf_type(metadata: &FileMetaData, index: usize) -> Option<DataType> {
    let root = DataType::Struct(schema(metadata)?.fields);
    let (mut open, mut leaves) = (vec![&root], Vec::new());
    while let Some(next) = open.pop() {
        match (next, Meaning::steps(next, false)) {
            (DataType::Dictionary(_, values), _) => open.push(values),
            (leaf, parts) if parts.is_empty() => leaves.push(leaf),
            (_, parts) => open.extend(parts.iter().rev().map(|(_, part)| part.data_type())),
        }
    }
    leaves.get(index).copied().cloned()
}
