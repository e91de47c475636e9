use std::sync::Arc;

use arrow::{
    array::{ArrayRef, AsArray, BooleanArray, DictionaryArray, UInt32Array, new_null_array},
    buffer::NullBuffer,
    compute::filter,
};

use super::{Block, Body, Chunk};
use crate::base::error::{Result, StoreError};
use crate::encoding::dictionary;
use crate::selection::Selection;
use crate::simd::Simd;

/// Decodes the chosen rows of a chunk's blocks.
#[derive(Clone, Debug)]
pub struct ChunkReader {
    pub(crate) chunk: Chunk,
    pub(crate) simd: Simd,
}

impl ChunkReader {
    pub(crate) fn new(chunk: Chunk) -> Self {
        Self {
            chunk,
            simd: Simd::best(),
        }
    }

    /// Uses this instruction set in place of the best.
    #[doc(hidden)]
    #[must_use]
    pub fn with_simd(self, simd: Simd) -> Self {
        Self { simd, ..self }
    }

    /// The chosen rows of a block, in order, as an array of the chunk's type.
    pub fn decode(&self, block: usize, selection: &Selection) -> Result<ArrayRef> {
        let block = self.block(block, selection)?;
        let (simd, data_type) = (self.simd, self.chunk.data_type());
        match &block.body {
            Body::Null => Ok(new_null_array(data_type, selection.count())),
            Body::Plain(array) => selection.apply(array),
            Body::Numbers(numbers) => {
                numbers.decode(simd, data_type, selection, chosen_nulls(block, selection)?)
            }
            Body::Dictionary(codes) => {
                let (values, nulls) = (self.dictionary()?, chosen_nulls(block, selection)?);
                // SAFETY: parsing checked the codes against the dictionary's length.
                unsafe { dictionary::decode(simd, values, codes, selection, nulls) }
            }
            Body::Text(text) => {
                let nulls = chosen_nulls(block, selection)?;
                // SAFETY: the block was built from this type, or validated against it.
                Ok(unsafe { text.decode(simd, data_type, selection, nulls) })
            }
        }
    }

    /// The same as [`Self::decode`], but as codes into the chunk's dictionary if the block has such.
    #[doc(hidden)] // for hangar-datafusion
    pub fn decode_to_codes(&self, index: usize, selection: &Selection) -> Result<ArrayRef> {
        let block = self.block(index, selection)?;
        let Body::Dictionary(codes) = &block.body else {
            return self.decode(index, selection);
        };
        let (values, nulls) = (self.dictionary()?.clone(), chosen_nulls(block, selection)?);
        let codes = UInt32Array::new(codes.to_u32(self.simd, selection).into(), nulls);
        // SAFETY: parsing checked the codes against the dictionary's length.
        Ok(Arc::new(unsafe {
            DictionaryArray::new_unchecked(codes, values)
        }))
    }

    /// The block, once the selection is known to fit it.
    pub(crate) fn block(&self, index: usize, selection: &Selection) -> Result<&Block> {
        let block = self.chunk.block(index)?;
        selection.check_rows(block.rows)?;
        Ok(block)
    }

    pub(crate) fn dictionary(&self) -> Result<&ArrayRef> {
        self.chunk
            .dictionary()
            .ok_or_else(|| StoreError::damaged("codes have no dictionary"))
    }
}

fn chosen_nulls(block: &Block, selection: &Selection) -> Result<Option<NullBuffer>> {
    match &block.nulls {
        Some(nulls) if !selection.is_all() => {
            let valid = BooleanArray::new(nulls.inner().clone(), None);
            let chosen = filter(&valid, &BooleanArray::new(selection.mask(), None))?;
            let nulls = NullBuffer::new(chosen.as_boolean().values().clone());
            Ok((nulls.null_count() > 0).then_some(nulls))
        }
        nulls => Ok(nulls.clone()),
    }
}
