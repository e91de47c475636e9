//! From bytes to a chunk. All validation happens here, once, so that decoding needs none.

use std::sync::{Arc, OnceLock};

use arrow::{array::ArrayRef, datatypes::DataType};
use bytes::Bytes;
use xxhash_rust::xxh3::xxh3_64;

use super::block::Shared;
use super::{Block, BlockBounds, CHECKSUM, Chunk, DistinctSketch, FORMAT_VERSION, MAGIC, Parsed};
use crate::base::BLOCK_ROWS;
use crate::base::error::{Result, StoreError, ensure};
use crate::base::wire::Reader;
use crate::encoding::plain;
use crate::encoding::symbols::Symbols;

/// Where a chunk's bytes come from. The checksum is verified either way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Trust {
    /// This process built or validated them, so the checks that read every row are skipped.
    Own,
    Foreign,
}

fn optional<T>(
    reader: &mut Reader,
    read: impl FnOnce(&mut Reader) -> Result<T>,
) -> Result<Option<T>> {
    reader.flag()?.then(|| read(reader)).transpose()
}

impl Chunk {
    /// `bytes` must be aligned.
    pub(crate) fn parse(bytes: Bytes, trust: Trust) -> Result<Self> {
        let mut reader = Reader::at(&bytes, 0);
        reader.format("chunk", MAGIC, FORMAT_VERSION)?;
        let checksum = reader.u64()?;
        ensure(
            xxh3_64(&bytes[CHECKSUM.end..]) == checksum,
            "a chunk fails its checksum",
        )?;
        let (rows, trailer_start) = (reader.size()?, reader.size()?);

        let trailer = &mut Reader::at(&bytes, trailer_start);
        let data_type: DataType =
            serde_json::from_str(trailer.text()?).map_err(StoreError::damaged)?;
        plain::check_type(&data_type)?;
        let array = |reader: &mut Reader| plain::read(reader, &data_type);
        let ascending = trailer.flag()?;
        let dictionary = optional(trailer, array)?;
        let symbols = optional(trailer, Symbols::read)?.map(Arc::new);
        let (min, max) = (optional(trailer, array)?, optional(trailer, array)?);
        let distinct = optional(trailer, DistinctSketch::read)?;
        ensure(
            trailer.position() == bytes.len(),
            "a chunk has bytes past its end",
        )?;

        let dictionary_len = dictionary.as_ref().map_or(0, |values| values.len());
        let shared = Shared {
            data_type: &data_type,
            dictionary_len,
            symbols,
        };
        let mut blocks = Vec::new();
        for first_row in (0..rows).step_by(BLOCK_ROWS) {
            let block = Block::read(&mut reader, &shared, BLOCK_ROWS.min(rows - first_row))?;
            if trust == Trust::Foreign {
                block.validate(&data_type)?;
            }
            blocks.push(block);
        }
        blocks.shrink_to_fit();
        ensure(
            reader.position() == trailer_start,
            "blocks do not end at the trailer",
        )?;
        let fits = |bounds: &ArrayRef| bounds.len() == blocks.len();
        ensure(
            min.iter().chain(&max).all(fits),
            "bounds do not match the blocks",
        )?;

        let null_counts = blocks
            .iter()
            .map(|block| block.null_count() as u64)
            .collect::<Vec<_>>()
            .into();
        Ok(Self(Arc::new(Parsed {
            bytes,
            checksum,
            data_type,
            rows,
            blocks,
            dictionary,
            bounds: BlockBounds {
                min,
                max,
                null_counts,
            },
            ascending,
            distinct,
            encoding: OnceLock::new(),
            summary: OnceLock::new(),
        })))
    }
}
