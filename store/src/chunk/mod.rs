//! A column of one row group as a run of encoded blocks. `docs/formats.md` has the layout.

mod block;
mod builder;
mod parse;
mod profile;
mod reader;
mod sketch;
mod summary;

use std::{
    fmt,
    sync::{Arc, OnceLock},
};

use arrow::{array::ArrayRef, datatypes::DataType};
use bytes::Bytes;

pub(crate) use self::{
    block::{Block, Body},
    parse::Trust,
};
pub use self::{
    builder::ChunkBuilder,
    reader::ChunkReader,
    sketch::DistinctSketch,
    summary::{BlockBounds, ChunkSummary},
};
use crate::base::error::{Result, StoreError};
use crate::base::wire::{ALIGNMENT, aligned_copy};

const MAGIC: &[u8; 8] = b"HGRCHUNK";
const FORMAT_VERSION: u32 = 1;
/// Where the checksum lies. It covers all that follows it.
const CHECKSUM: std::ops::Range<usize> = 12..20;
const HEADER_LEN: usize = 36;

/// An immutable, encoded column. Clones share the bytes, and so may decoded arrays: a chunk from
/// a store counts against its budget until the last of them is dropped.
#[derive(Clone)]
pub struct Chunk(Arc<Parsed>);

struct Parsed {
    bytes: Bytes,
    checksum: u64,
    data_type: DataType,
    rows: usize,
    blocks: Vec<Block>,
    dictionary: Option<ArrayRef>,
    bounds: BlockBounds,
    ascending: bool,
    distinct: Option<DistinctSketch>,
    encoding: OnceLock<String>,
    summary: OnceLock<ChunkSummary>,
}

impl Chunk {
    /// Reads the bytes of [`Chunk::to_bytes`], checking their checksum and their whole structure.
    /// They are copied only if they are not aligned.
    pub fn from_bytes(bytes: Bytes) -> Result<Self> {
        let aligned = bytes.as_ptr().addr().is_multiple_of(ALIGNMENT);
        Self::parse(
            if aligned { bytes } else { aligned_copy(&bytes) },
            Trust::Foreign,
        )
    }

    /// The stored form, with no copy.
    pub fn to_bytes(&self) -> Bytes {
        self.0.bytes.clone()
    }

    /// The size of the stored form.
    pub fn byte_len(&self) -> usize {
        self.0.bytes.len()
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.0.rows
    }

    /// The number of blocks.
    pub fn blocks(&self) -> usize {
        self.0.blocks.len()
    }

    /// The rows of one block, or 0 if there is no such block.
    pub fn block_rows(&self, block: usize) -> usize {
        self.0.blocks.get(block).map_or(0, |block| block.rows)
    }

    /// The type that the chunk decodes to.
    pub fn data_type(&self) -> &DataType {
        &self.0.data_type
    }

    /// The encodings that the blocks use, such as `packed` or `dictionary+fsst`.
    pub fn encoding(&self) -> &str {
        self.0.encoding.get_or_init(|| {
            let mut names: Vec<_> = self.0.blocks.iter().map(Block::encoding).collect();
            names.sort_unstable();
            names.dedup();
            if names.is_empty() {
                "empty".to_owned()
            } else {
                names.join("+")
            }
        })
    }

    /// Statistics of the whole chunk. A clone of them does not keep the chunk alive.
    pub fn summary(&self) -> &ChunkSummary {
        self.0.summary.get_or_init(|| ChunkSummary::of(&self.0))
    }

    /// Statistics with a row for each block.
    pub fn block_bounds(&self) -> &BlockBounds {
        &self.0.bounds
    }

    /// Decodes blocks.
    pub fn reader(&self) -> ChunkReader {
        ChunkReader::new(self.clone())
    }

    pub(crate) fn checksum(&self) -> u64 {
        self.0.checksum
    }

    pub(crate) fn dictionary(&self) -> Option<&ArrayRef> {
        self.0.dictionary.as_ref()
    }

    pub(crate) fn block(&self, index: usize) -> Result<&Block> {
        self.0.blocks.get(index).ok_or_else(|| {
            StoreError::InvalidArgument(format!(
                "a chunk of {} blocks has no block {index}",
                self.blocks()
            ))
        })
    }
}

impl fmt::Debug for Chunk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Chunk")
            .field("data_type", self.data_type())
            .field("rows", &self.rows())
            .field("bytes", &self.byte_len())
            .field("encoding", &self.encoding())
            .finish()
    }
}
