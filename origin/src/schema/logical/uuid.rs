//! UUIDs between their 16 bytes and their text. Both forms sort alike.

use arrow::array::{Array, FixedSizeBinaryArray, StringViewArray, StringViewBuilder};
use arrow::datatypes::DataType;
use arrow::error::{ArrowError, Result};
use uuid::Uuid;

pub(crate) const STORED: DataType = DataType::FixedSizeBinary(16);

pub(super) fn decode(stored: &FixedSizeBinaryArray) -> StringViewArray {
    let mut texts = StringViewBuilder::with_capacity(stored.len());
    let mut buffer = Uuid::encode_buffer();
    for bytes in stored {
        match bytes.and_then(|bytes| Uuid::from_slice(bytes).ok()) {
            Some(uuid) => texts.append_value(uuid.hyphenated().encode_lower(&mut buffer)),
            None => texts.append_null(),
        }
    }
    texts.finish()
}

pub(crate) fn encode(texts: &StringViewArray) -> Result<FixedSizeBinaryArray> {
    let parse = |text: &str| {
        Uuid::try_parse(text)
            .map_err(|_| ArrowError::CastError(format!("'{text:.80}' is not a UUID")))
    };
    let uuids = texts.iter().map(|text| text.map(parse).transpose());
    let uuids = uuids.collect::<Result<Vec<_>>>()?;
    FixedSizeBinaryArray::try_from_sparse_iter_with_size(uuids.into_iter(), 16)
}
