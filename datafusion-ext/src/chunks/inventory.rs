//! The rows of `hangar.chunks`: what a node holds.

use arrow::array::RecordBatch;
use datafusion::common::Result;
use hangar_store::{ChunkInfo, Class};

use super::node::LocalNode;
use crate::base::columns::Columns;

const BATCH_ROWS: usize = 8192;

/// A node's part of the table, which is also what it answers another node.
pub(super) fn of_node(node: Option<&LocalNode>) -> Result<Vec<RecordBatch>> {
    let Some(LocalNode { id, store, .. }) = node else {
        return Ok(Vec::new());
    };
    store
        .chunks()
        .chunks(BATCH_ROWS)
        .map(|chunks| batch(id.as_str(), chunks))
        .collect()
}

pub(crate) fn batch(node: &str, chunks: &[ChunkInfo]) -> Result<RecordBatch> {
    Columns::of(chunks)
        .text("node", |_| Some(node))
        .text("table_name", |chunk| Some(&chunk.table))
        .text("file", |chunk| Some(&chunk.key.file.url))
        .count("row_group", |chunk| Some(chunk.key.row_group.into()))
        .text("column_name", |chunk| Some(&chunk.key.column))
        .count("rows", |chunk| Some(chunk.rows))
        .count("bytes", |chunk| Some(chunk.bytes))
        .text("encoding", |chunk| Some(&chunk.encoding))
        .text("tier", |chunk| Some(chunk.tier.name()))
        .count("hits", |chunk| Some(chunk.hits))
        .time("ctime", |chunk| Some(chunk.created))
        .time("atime", |chunk| Some(chunk.accessed))
        .flag("planned", |chunk| chunk.class == Class::Planned)
        .text("file_version", |chunk| Some(&chunk.key.file.version))
        .finish()
}
