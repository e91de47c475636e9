use std::sync::Arc;

use arrow::{
    array::{Array, ArrayRef},
    buffer::NullBuffer,
    datatypes::DataType,
};

use crate::base::error::{Result, StoreError, ensure};
use crate::base::wire::Reader;
use crate::encoding::codes::Codes;
use crate::encoding::native::Native;
use crate::encoding::numbers::Numbers;
use crate::encoding::symbols::Symbols;
use crate::encoding::text::Text;
use crate::encoding::{plain, strings};
use crate::selection::Selection;

pub(super) const NULL: u8 = 0;
pub(super) const PLAIN: u8 = 1;
pub(super) const NUMBERS: u8 = 2;
pub(super) const DICTIONARY: u8 = 3;
pub(super) const TEXT: u8 = 4;

pub(crate) struct Block {
    pub rows: usize,
    /// The rows that SQL sees as null, if there are any.
    pub nulls: Option<NullBuffer>,
    pub body: Body,
}

pub(crate) enum Body {
    /// Every row is null.
    Null,
    Plain(ArrayRef),
    Numbers(Numbers),
    /// Positions in the chunk's dictionary.
    Dictionary(Codes),
    Text(Text),
}

/// What the blocks of a chunk have in common.
pub(super) struct Shared<'a> {
    pub data_type: &'a DataType,
    pub dictionary_len: usize,
    pub symbols: Option<Arc<Symbols>>,
}

impl Block {
    pub(super) fn read(reader: &mut Reader, shared: &Shared, rows: usize) -> Result<Self> {
        let tag = reader.u8()?;
        if tag == PLAIN {
            let array = plain::read(reader, shared.data_type)?;
            ensure(array.len() == rows, "a block has the wrong number of rows")?;
            let nulls = array.logical_nulls().filter(|nulls| nulls.null_count() > 0);
            return Ok(Self {
                rows,
                nulls,
                body: Body::Plain(array),
            });
        }
        let (native, is_bytes) = (
            Native::of(shared.data_type),
            strings::is_bytes(shared.data_type),
        );
        if tag == NULL && (native.is_some() || is_bytes) {
            return Ok(Self {
                rows,
                nulls: Some(NullBuffer::new_null(rows)),
                body: Body::Null,
            });
        }
        let nulls = plain::read_nulls(reader, rows)?;
        let body = match (tag, native) {
            (NUMBERS, Some(native)) => Body::Numbers(Numbers::read(reader, native, rows)?),
            (DICTIONARY, _) if is_bytes => {
                let codes = Codes::read(reader, rows)?;
                ensure(
                    codes.max < shared.dictionary_len as u64,
                    "a code is outside the dictionary",
                )?;
                Body::Dictionary(codes)
            }
            (TEXT, _) if is_bytes => Body::Text(Text::read(reader, shared.symbols.as_ref(), rows)?),
            _ => {
                return Err(StoreError::damaged(
                    "a block's encoding does not suit its type",
                ));
            }
        };
        Ok(Self { rows, nulls, body })
    }

    /// The checks that must read every row.
    pub(super) fn validate(&self, data_type: &DataType) -> Result<()> {
        match &self.body {
            Body::Null | Body::Plain(_) => Ok(()),
            Body::Numbers(numbers) => numbers.codes.validate(),
            Body::Dictionary(codes) => codes.validate(),
            Body::Text(text) => text.validate(data_type),
        }
    }

    pub(super) fn encoding(&self) -> &'static str {
        match &self.body {
            Body::Null => "null",
            Body::Plain(_) => "plain",
            Body::Numbers(numbers) if numbers.scale.is_some() => "alp",
            Body::Numbers(numbers) => numbers.codes.name(),
            Body::Dictionary(_) => "dictionary",
            Body::Text(text) if text.symbols.is_some() => "fsst",
            Body::Text(_) => "text",
        }
    }

    pub fn null_count(&self) -> usize {
        self.nulls.as_ref().map_or(0, NullBuffer::null_count)
    }

    /// The chosen rows that are not null.
    pub fn non_null(&self, selection: Selection) -> Selection {
        match &self.nulls {
            Some(nulls) => selection.and(nulls.inner().bit_chunks().iter_padded()),
            None => selection,
        }
    }
}
