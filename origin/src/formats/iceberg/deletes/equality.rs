//! Deletes by value. A row goes if a delete file has its values of some fields. Null equals null.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::compute::{is_null, nullif};
use arrow::datatypes::FieldRef;
use arrow::error::ArrowError;
use arrow::row::{RowConverter, Rows, SortField};
use futures::{StreamExt, TryStreamExt, stream};
use roaring::RoaringTreemap;

use super::file::{DeleteFile, Keys};
use super::reader::{PARALLEL_FILES, Reader};
use crate::error::{OriginError, Result};
use crate::formats::seam::data_file::DataFile;

struct Search {
    deletes: Vec<Keys>,
    /// All their rows, gathered when the first batch comes.
    deleted: Option<HashSet<Box<[u8]>>>,
    next_row: u64,
    found: RoaringTreemap,
}

/// The rows of `data` that `files` delete, all of them by the fields `ids`.
pub(super) async fn matches(
    reader: &Reader<'_>,
    data: &dyn DataFile,
    ids: &[i32],
    files: &[&DeleteFile],
) -> Result<RoaringTreemap> {
    let mut fields = Vec::new();
    for id in ids {
        let reason = || format!("it deletes by the field {id}, which the table has never had");
        let field = reader.columns.holding(*id).map(Arc::new);
        fields.push(field.ok_or_else(|| OriginError::invalid_log(&files[0].url, reason()))?);
    }
    let mut reads = Vec::new();
    for file in files {
        reads.push(keys(reader, file, &fields));
    }
    let search = Search {
        deletes: stream::iter(reads)
            .buffered(PARALLEL_FILES)
            .try_collect()
            .await?,
        deleted: None,
        next_row: 0,
        found: RoaringTreemap::new(),
    };
    Ok(reader.fold(data, &fields, search, look).await?.found)
}

async fn keys(reader: &Reader<'_>, file: &DeleteFile, fields: &[FieldRef]) -> Result<Keys> {
    let mut known = file.keys.lock().await;
    if let Some((_, keys)) = known.as_ref().filter(|(read_as, _)| read_as == fields) {
        return Ok(keys.clone());
    }
    let data = reader
        .open(file, reader.columns.mapping.clone(), fields)
        .await?;
    let gather = |all: &mut Vec<Rows>, batch: &RecordBatch| rows(batch).map(|it| all.push(it));
    let keys = Arc::new(reader.fold(&*data, fields, Vec::new(), gather).await?);
    *known = Some((fields.to_vec(), keys.clone()));
    Ok(keys)
}

fn look(search: &mut Search, batch: &RecordBatch) -> Result<(), ArrowError> {
    let deleted = search.deleted.get_or_insert_with(|| {
        let rows = search.deletes.iter().flat_map(|keys| keys.iter()).flatten();
        rows.map(|row| row.data().into()).collect()
    });
    for row in &rows(batch)? {
        if deleted.contains(row.data()) {
            search.found.insert(search.next_row);
        }
        search.next_row += 1;
    }
    Ok(())
}

fn rows(batch: &RecordBatch) -> Result<Rows, ArrowError> {
    let leaves = batch.columns().iter().map(leaf);
    let leaves = leaves.collect::<Result<Vec<_>, _>>()?;
    let types = leaves
        .iter()
        .map(|it| SortField::new(it.data_type().clone()));
    RowConverter::new(types.collect())?.convert_columns(&leaves)
}

/// The one field inside structs, which is null wherever a struct around it is.
fn leaf(column: &ArrayRef) -> Result<ArrayRef, ArrowError> {
    match column.as_struct_opt().map(|parts| parts.columns()) {
        Some([only]) => nullif(&leaf(only)?, &is_null(column)?),
        _ => Ok(column.clone()),
    }
}
