//! The columns of one block of a split, wherever each comes from.

mod decoding;

use std::sync::Arc;

use arrow::array::{ArrayRef, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::DataType;
use datafusion::common::Result;
use hangar_origin::seam::{Mask, relabel};
use hangar_store::{BLOCK_ROWS, Chunk, ChunkReader, Selection};

pub(crate) use self::decoding::Decoding;
use crate::base::error::Error;

/// Where a scan finds one column of one split.
pub(crate) enum Source {
    Chunk(Chunk, ChunkReader),
    /// One value for every row: that of a partition column, or null where the file lacks the column.
    Constant(ArrayRef),
    /// The column at this position among some that are decoded from the file.
    Streamed(Arc<Decoding>, usize),
    /// A nested column, whose fields the table shows under other names.
    Relabelled(Box<Source>, DataType),
}

impl From<Chunk> for Source {
    fn from(chunk: Chunk) -> Self {
        let reader = chunk.reader();
        Self::Chunk(chunk, reader)
    }
}

impl Source {
    pub(crate) fn chunk(&self) -> Option<&Chunk> {
        match self {
            Self::Chunk(chunk, _) => Some(chunk),
            _ => None,
        }
    }

    /// Whether it is decoded from the file as it is read.
    pub(crate) fn is_streamed(&self) -> bool {
        match self {
            Self::Relabelled(keyed, _) => keyed.is_streamed(),
            other => matches!(other, Self::Streamed(..)),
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
    /// That of the whole split.
    pub(crate) mask: Option<&'a Mask>,
}

impl Block<'_> {
    /// The rows that are not deleted. No filter or output may see any other.
    pub(crate) fn live(&self) -> Selection {
        match self.mask {
            Some(mask) => {
                Selection::from_mask(mask.live().slice(self.index * BLOCK_ROWS, self.rows))
            }
            None => Selection::all(self.rows),
        }
    }

    /// The chosen rows of one column.
    pub(crate) fn column(&self, column: usize, chosen: &Selection) -> Result<ArrayRef> {
        self.values(&self.sources[column], chosen)
    }

    /// The same, as dictionary codes if that is how the block is stored.
    pub(crate) fn codes(&self, column: usize, chosen: &Selection) -> Result<ArrayRef> {
        match &self.sources[column] {
            Source::Chunk(_, reader) => Ok(reader
                .decode_to_codes(self.index, chosen)
                .map_err(Error::from)?),
            other => self.values(other, chosen),
        }
    }

    fn values(&self, source: &Source, chosen: &Selection) -> Result<ArrayRef> {
        Ok(match source {
            Source::Relabelled(keyed, shown) => relabel(&self.values(keyed, chosen)?, shown)?,
            Source::Chunk(_, reader) => reader.decode(self.index, chosen).map_err(Error::from)?,
            Source::Constant(value) => {
                take(value, &UInt32Array::from(vec![0; chosen.count()]), None)?
            }
            Source::Streamed(decoding, position) => {
                let whole = decoding.column(self.index, *position)?;
                chosen.apply(&whole).map_err(Error::from)?
            }
        })
    }
}
