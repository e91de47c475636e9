//! Reads a row group in two steps: fetching waits on the origin, and decoding only computes.

pub(crate) mod decode;
mod fetched;
mod pages;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef, Schema};
use parquet::basic::{ConvertedType, Type};
use parquet::file::metadata::{ColumnChunkMetaData, RowGroupMetaData};
use xxhash_rust::xxh3::xxh3_64;

use self::decode::RowGroupReader;
use self::fetched::Fetched;
use self::pages::{FetchedChunk, Pages};
use super::file::{Column, ParquetFile};
use super::footers;
use crate::error::{OriginError, Result};
use crate::stores::access::Stores;
use crate::stores::counters::Purpose;

/// The encoded bytes of some columns of a row group. Clones share them.
#[derive(Clone)]
pub struct RowGroupBytes(Arc<Fetched>);

impl RowGroupBytes {
    /// The bytes read from the origin, with any gaps that were cheaper to read than to skip.
    pub fn origin_bytes(&self) -> u64 {
        self.0.origin_bytes
    }

    /// The rows of the row group.
    pub fn rows(&self) -> usize {
        self.0.pages.rows
    }

    /// The same bytes, to decode only the fields whose position `keep` accepts.
    #[must_use]
    pub fn select(&self, keep: impl Fn(usize) -> bool) -> Self {
        let all = &*self.0;
        let kept = all.schema.fields().iter().zip(&all.places).enumerate();
        let (fields, old_places): (Vec<_>, Vec<_>) = kept
            .filter(|(position, _)| keep(*position))
            .map(|(_, (field, place))| (field.clone(), *place))
            .unzip();
        let mut used: Vec<usize> = old_places.iter().flatten().copied().collect();
        used.sort_unstable();
        used.dedup();
        let moved = |place: &usize| used.binary_search(place).ok();
        Self(Arc::new(Fetched {
            url: all.url.clone(),
            schema: Arc::new(Schema::new(fields)),
            types: all.types.clone(),
            roots: used.iter().map(|place| all.roots[*place]).collect(),
            places: old_places
                .iter()
                .map(|place| moved(place.as_ref()?))
                .collect(),
            unvalidated: all.unvalidated.iter().filter_map(moved).collect(),
            pages: all.pages.clone(),
            origin_bytes: all.origin_bytes,
        }))
    }

    /// Decodes every row, `batch_rows` to a batch but for the last.
    pub fn into_reader(self, batch_rows: usize) -> RowGroupReader {
        self.into_range_reader(batch_rows, 0, usize::MAX)
    }

    /// Decodes at most `limit` rows from `offset`. Pages before it are mostly not decompressed,
    /// so clones can decode parts of a large row group in parallel.
    pub fn into_range_reader(
        self,
        batch_rows: usize,
        offset: usize,
        limit: usize,
    ) -> RowGroupReader {
        let rows = offset.min(self.rows())..offset.saturating_add(limit).min(self.rows());
        RowGroupReader::new(self.0, batch_rows.max(1), rows)
    }
}

impl fmt::Debug for RowGroupBytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "RowGroupBytes({} bytes of {})",
            self.0.origin_bytes, self.0.url
        )
    }
}

pub(crate) async fn fetch(
    stores: &Stores,
    file: &ParquetFile,
    row_group: usize,
    fields: &[FieldRef],
) -> Result<RowGroupBytes> {
    let pinned = file.file_ref();
    let invalid = |reason: String| OriginError::invalid_file(&pinned.url, reason);
    let group = (file.metadata().row_groups().get(row_group))
        .ok_or_else(|| invalid(format!("it has no row group {row_group}")))?;
    let rows = file.rows(row_group);
    let stored = |field: &FieldRef| file.column(field.name()).filter(|_| rows > 0);
    let mut columns: Vec<_> = fields.iter().filter_map(stored).collect();
    columns.sort_unstable_by_key(|column| column.root);
    columns.dedup_by_key(|column| column.root);
    let roots: Vec<usize> = columns.iter().map(|column| column.root).collect();
    let places = fields
        .iter()
        .map(|field| roots.binary_search(&stored(field)?.root).ok())
        .collect();

    let unvalidated = (0..columns.len())
        .filter(|place| may_hold_unvalidated_text(columns[*place], group))
        .collect();

    let leaves: Vec<usize> = columns
        .iter()
        .flat_map(|column| column.leaves.clone())
        .collect();
    let mut ranges = Vec::with_capacity(leaves.len());
    for chunk in leaves.iter().map(|leaf| group.column(*leaf)) {
        let range = byte_range(chunk, pinned.size);
        ranges.push(range.ok_or_else(|| {
            invalid(format!(
                "column {} lies outside the file",
                chunk.column_path()
            ))
        })?);
    }
    let (buffers, origin_bytes) = stores.read(pinned, &ranges, Purpose::Data).await?;
    // With no version to check, an unchanged footer is the best sign of unchanged data.
    if !ranges.is_empty()
        && !pinned.is_versioned()
        && xxh3_64(&footers::read_bytes(stores, pinned).await?) != file.footer_hash()
    {
        return Err(pinned.changed());
    }

    let chunks = (leaves.into_iter().zip(ranges).zip(buffers)).map(|((leaf, range), bytes)| {
        (
            leaf,
            Arc::new(FetchedChunk {
                start: range.start,
                bytes,
            }),
        )
    });
    Ok(RowGroupBytes(Arc::new(Fetched {
        url: pinned.url.clone(),
        schema: Arc::new(Schema::new(fields.to_vec())),
        types: file.types().clone(),
        roots,
        places,
        unvalidated,
        pages: Pages {
            metadata: file.metadata().clone(),
            row_group,
            rows,
            chunks: chunks.collect(),
        },
        origin_bytes,
    })))
}

/// Only columns annotated as UTF8 are validated, but JSON and an Arrow schema make strings too.
fn may_hold_unvalidated_text(column: &Column, group: &RowGroupMetaData) -> bool {
    let is_plain_bytes = |leaf: usize| {
        let stored = group.column(leaf).column_descr();
        stored.physical_type() == Type::BYTE_ARRAY && stored.converted_type() != ConvertedType::UTF8
    };
    let data_type = column.decoded.data_type();
    (data_type.is_nested() || *data_type == DataType::Utf8View)
        && column.leaves.clone().any(is_plain_bytes)
}

fn byte_range(chunk: &ColumnChunkMetaData, file_size: u64) -> Option<Range<u64>> {
    // Some writers give 0 for a dictionary page that is not there.
    let first_page = chunk
        .dictionary_page_offset()
        .filter(|offset| *offset != 0)
        .unwrap_or(chunk.data_page_offset());
    let start = u64::try_from(first_page).ok()?;
    let end = start.checked_add(u64::try_from(chunk.compressed_size()).ok()?)?;
    (start < end && end <= file_size && chunk.file_path().is_none_or(str::is_empty))
        .then_some(start..end)
}
