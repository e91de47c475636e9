//! Deletes by position: Parquet files of paths and positions, and vectors in Puffin files.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::datatypes::{DataType, Field, Int64Type};
use arrow::error::ArrowError;
use roaring::RoaringTreemap;

use super::file::{DeleteFile, Positions};
use super::reader::Reader;
use crate::error::{OriginError, Result};
use crate::formats::iceberg::spec::manifest::{Content, DELETED_PATH, DELETED_POSITION};
use crate::formats::logged::file::MappedName;
use crate::schema::keyed::id_name;
use crate::stores::counters::Purpose;

const VECTOR_MAGIC: &[u8] = &[0xd1, 0xd3, 0x39, 0x64];

pub(super) async fn of<'a>(reader: &Reader<'_>, file: &'a DeleteFile) -> Result<&'a Positions> {
    let read = || async {
        match &file.entry.content {
            Content::Vector(bytes) => read_vector(reader, file, bytes).await,
            _ => read_parquet(reader, file).await,
        }
    };
    file.positions.get_or_try_init(read).await
}

async fn read_parquet(reader: &Reader<'_>, file: &DeleteFile) -> Result<Positions> {
    let columns = [
        (DELETED_PATH, "file_path", DataType::Utf8View),
        (DELETED_POSITION, "pos", DataType::Int64),
    ];
    let mapping = columns.each_ref().map(|(id, name, _)| MappedName {
        names: vec![(*name).to_owned()],
        id: Some(*id),
        fields: Vec::new(),
    });
    let fields = columns.map(|(id, _, kind)| Arc::new(Field::new(id_name(id, None), kind, true)));
    let data = reader.open(file, Some(mapping.into()), &fields).await?;
    reader.fold(&*data, &fields, Positions::new(), note).await
}

fn note(all: &mut Positions, batch: &RecordBatch) -> Result<(), ArrowError> {
    let paths = batch.column(0).as_string_view();
    let positions = batch.column(1).as_primitive::<Int64Type>();
    let is_negative = positions.values().iter().any(|position| *position < 0);
    if is_negative || paths.null_count() + positions.null_count() > 0 {
        let reason = "a path or a position is null or negative";
        return Err(ArrowError::InvalidArgumentError(reason.into()));
    }
    let rows: Vec<_> = paths.iter().flatten().zip(positions.values()).collect();
    for run in rows.chunk_by(|a, b| a.0 == b.0) {
        let deleted = all.entry(run[0].0.to_owned()).or_default();
        deleted.extend(run.iter().map(|(_, position)| position.cast_unsigned()));
    }
    Ok(())
}

async fn read_vector(
    reader: &Reader<'_>,
    file: &DeleteFile,
    range: &Range<u64>,
) -> Result<Positions> {
    let damaged = || {
        let reason = format!("the deletion vector at byte {} is damaged", range.start);
        OriginError::invalid_log(&file.url, reason)
    };
    let found = reader.stores.stat(&file.url).await?;
    if range.is_empty() || range.end > found.size {
        return Err(damaged());
    }
    let ranges = std::slice::from_ref(range);
    let (blobs, _) = reader.stores.read(&found, ranges, Purpose::Footer).await?;
    let vector = blobs.first().and_then(|blob| decode_vector(blob));
    let vector = vector.filter(|vector| vector.len() == file.entry.rows);
    let path = file.entry.target.clone().unwrap_or_default();
    Ok(Positions::from([(path, vector.ok_or_else(damaged)?)]))
}

/// A blob is a length, then that many bytes of magic and bitmap, and then their checksum.
fn decode_vector(blob: &[u8]) -> Option<RoaringTreemap> {
    let (length, rest) = blob.split_first_chunk()?;
    let (body, checksum) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)?;
    if checksum != crc32fast::hash(body).to_be_bytes() {
        return None;
    }
    RoaringTreemap::deserialize_from(body.strip_prefix(VECTOR_MAGIC)?).ok()
}
