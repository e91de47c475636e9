//! `hangar.chunks`: what every node holds.

use arrow::array::RecordBatch;
use datafusion::common::Result;
use hangar_store::{ChunkInfo, Class};

use super::columns::Columns;
use crate::Hangar;

const BATCH_ROWS: usize = 8192;

/// The chunks of every live node. `hangar.tables` is computed from these too.
pub(crate) async fn of_cluster(hangar: &Hangar) -> Result<Vec<RecordBatch>> {
    let mut batches = of_this_node(hangar)?;
    batches.extend(hangar.chunks_of_peers().await);
    Ok(batches)
}

/// This process's part of the table, which is also what it answers another node.
pub(crate) fn of_this_node(hangar: &Hangar) -> Result<Vec<RecordBatch>> {
    let (Some(node), Some(store)) = (hangar.node_id(), hangar.store()) else {
        return Ok(Vec::new());
    };
    store
        .chunks()
        .chunks(BATCH_ROWS)
        .map(|chunks| batch(node.as_str(), chunks))
        .collect()
}

pub(super) fn batch(node: &str, chunks: &[ChunkInfo]) -> Result<RecordBatch> {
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
