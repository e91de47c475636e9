use std::sync::Arc;

use arrow::datatypes::DataType;
use serde::{Deserialize, Serialize};

/// One version of one file.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct FileKey {
    /// The file's full URL, store included.
    pub url: Arc<str>,
    /// Text that changes whenever the file's bytes do.
    pub version: Arc<str>,
}

/// Names a chunk. Equal keys mean equal values, so a chunk is never stale, only unused.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ChunkKey {
    /// The file version that the values came from.
    pub file: FileKey,
    /// The row group within the file.
    pub row_group: u32,
    /// The name of the top-level column.
    pub column: Arc<str>,
    /// The column's type in the table, which the chunk decodes to.
    pub data_type: DataType,
}

/// Why a chunk is kept, which decides what it may evict.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Class {
    /// The plan puts it here. It evicts on-read chunks, and is never evicted.
    Planned,
    /// A query read it, and there was room.
    OnRead,
}
