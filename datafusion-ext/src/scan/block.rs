//! The columns of one block of a split, wherever each comes from.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::take;
use datafusion::common::{Result, internal_datafusion_err};
use hangar_store::{Chunk, ChunkReader, Selection};

use crate::Error;

/// Where a scan finds one column of one split.
pub(crate) enum Source {
    Chunk(Chunk, ChunkReader),
    /// One value for every row: that of a partition column, or null where the file lacks the column.
    Constant(ArrayRef),
    /// This column of the batches that are being decoded from Parquet.
    Streamed(usize),
}

impl Source {
    pub(super) fn of_chunk(chunk: Chunk) -> Self {
        let reader = chunk.reader();
        Self::Chunk(chunk, reader)
    }

    pub(crate) fn chunk(&self) -> Option<&Chunk> {
        match self {
            Self::Chunk(chunk, _) => Some(chunk),
            _ => None,
        }
    }

    pub(crate) fn constant(&self) -> Option<ArrayRef> {
        match self {
            Self::Constant(value) => Some(Arc::clone(value)),
            _ => None,
        }
    }
}

pub(crate) struct Block<'a> {
    /// One for each column of the scan's schema.
    pub(crate) sources: &'a [Source],
    /// The block's position in its split.
    pub(crate) index: usize,
    pub(crate) rows: usize,
    pub(crate) streamed: Option<RecordBatch>,
}

impl Block<'_> {
    /// The chosen rows of one column.
    pub(crate) fn column(&self, column: usize, chosen: &Selection) -> Result<ArrayRef> {
        Ok(match &self.sources[column] {
            Source::Chunk(_, reader) => reader.decode(self.index, chosen).map_err(Error::from)?,
            Source::Constant(value) => {
                take(value, &UInt32Array::from(vec![0; chosen.count()]), None)?
            }
            Source::Streamed(position) => {
                let batch = self
                    .streamed
                    .as_ref()
                    .ok_or_else(|| internal_datafusion_err!("no batch was decoded"))?;
                chosen.apply(batch.column(*position)).map_err(Error::from)?
            }
        })
    }
}
