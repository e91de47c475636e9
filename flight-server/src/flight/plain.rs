//! The types that leave the server.
//!
//! Queries run on string views and dictionaries. Arrow IPC writes every data buffer of a view with
//! each slice of it, and several drivers read neither, so results are sent as plain arrays.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray, GenericByteViewArray};
use arrow::buffer::OffsetBuffer;
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{ByteViewType, DataType, Field, FieldRef, Schema};
use arrow::error::ArrowError;

/// The longest value that a view holds in itself.
const INLINE_BYTES: usize = 12;
/// A value up to this long is copied with what follows it, which the next value overwrites.
const SHORT_BYTES: usize = 64;

/// The schema that a table is advertised and sent with.
pub(super) fn table_schema(schema: &Schema) -> Schema {
    let fields = schema.fields().iter().map(|f| plain_field(f, false));
    Schema::new_with_metadata(fields.collect::<Vec<_>>(), schema.metadata().clone())
}

/// The schema that a statement's result is advertised and sent with. All of it is nullable,
/// because a plan's nullability can change while it is optimized.
pub(super) fn result_schema(schema: &Schema) -> Schema {
    let fields = schema.fields().iter().map(|f| plain_field(f, true));
    Schema::new(fields.collect::<Vec<_>>())
}

pub(super) fn plain_type(data_type: &DataType) -> DataType {
    convert_type(data_type, false)
}

fn plain_field(field: &FieldRef, relax: bool) -> FieldRef {
    let plain = Field::clone(field).with_data_type(convert_type(field.data_type(), relax));
    Arc::new(plain.with_nullable(relax || field.is_nullable()))
}

fn convert_type(data_type: &DataType, relax: bool) -> DataType {
    use DataType::*;
    let child = |field| plain_field(field, relax);
    match data_type {
        Utf8View => Utf8,
        BinaryView => Binary,
        Decimal32(precision, scale) | Decimal64(precision, scale) => Decimal128(*precision, *scale),
        Dictionary(_, values) => convert_type(values, relax),
        RunEndEncoded(_, values) => convert_type(values.data_type(), relax),
        List(item) | ListView(item) => List(child(item)),
        LargeList(item) | LargeListView(item) => LargeList(child(item)),
        FixedSizeList(item, length) => FixedSizeList(child(item), *length),
        Struct(fields) => Struct(fields.iter().map(child).collect()),
        // The format forbids a map's entries and keys to be nullable.
        Map(entries, sorted) => Map(plain_field(entries, false), *sorted),
        Union(fields, mode) => {
            let fields = fields.iter().map(|(id, f)| (id, plain_field(f, false)));
            Union(fields.collect(), *mode)
        }
        other => other.clone(),
    }
}

/// A cast that fails where the default would give NULL.
pub(super) fn exact_cast(array: &ArrayRef, target: &DataType) -> Result<ArrayRef, ArrowError> {
    let exact = CastOptions {
        safe: false,
        ..CastOptions::default()
    };
    cast_with_options(array, target, &exact)
}

/// An array with the buffers that `target` has on the wire. Strings may come back as binary, which
/// has the same buffers and needs no second check of its UTF-8.
pub(super) fn wire_array(array: &ArrayRef, target: &DataType) -> Result<ArrayRef, ArrowError> {
    match (array.data_type(), target) {
        (source, _) if source == target => Ok(Arc::clone(array)),
        (DataType::Utf8View, DataType::Utf8) => flatten(array.as_string_view()),
        (DataType::BinaryView, DataType::Binary) => flatten(array.as_binary_view()),
        _ => exact_cast(array, target),
    }
}

/// About how many bytes [`wire_array`] allocates for values that the array shares between rows.
pub(super) fn expansion_bytes(array: &ArrayRef) -> usize {
    match array.data_type() {
        DataType::Utf8View => value_bytes(array.as_string_view()),
        DataType::BinaryView => value_bytes(array.as_binary_view()),
        DataType::Dictionary(..) => {
            let values = array.as_any_dictionary().values();
            let mean = values.get_buffer_memory_size() / values.len().max(1);
            mean.saturating_mul(array.len())
        }
        _ => 0,
    }
}

fn value_bytes<T: ByteViewType>(array: &GenericByteViewArray<T>) -> usize {
    array.views().iter().map(|view| *view as u32 as usize).sum()
}

/// Lays the values end to end. Unlike Arrow's cast, it copies a short value as one fixed-size
/// move, and reports an overflow of the offsets as an error.
fn flatten<T: ByteViewType>(array: &GenericByteViewArray<T>) -> Result<ArrayRef, ArrowError> {
    let total = value_bytes(array);
    if i32::try_from(total).is_err() {
        return Err(ArrowError::OffsetOverflowError(total));
    }
    let buffers: Vec<&[u8]> = array
        .data_buffers()
        .iter()
        .map(|buffer| buffer.as_slice())
        .collect();
    let nulls = array.nulls();
    let mut values = vec![0; total + SHORT_BYTES];
    let mut offsets = vec![0; array.len() + 1];
    let mut end = 0;
    for (row, (&view, offset)) in array.views().iter().zip(&mut offsets[1..]).enumerate() {
        let is_null = nulls.is_some_and(|nulls| nulls.is_null(row));
        let length = if is_null { 0 } else { view as u32 as usize };
        if length <= INLINE_BYTES {
            values[end..end + size_of::<u128>()].copy_from_slice(&(view >> 32).to_le_bytes());
        } else {
            let source = &buffers[(view >> 64) as u32 as usize][(view >> 96) as usize..];
            match source
                .first_chunk::<SHORT_BYTES>()
                .filter(|_| length <= SHORT_BYTES)
            {
                Some(short) => values[end..end + SHORT_BYTES].copy_from_slice(short),
                None => values[end..end + length].copy_from_slice(&source[..length]),
            }
        }
        end += length;
        *offset = end as i32;
    }
    values.truncate(end);
    let offsets = OffsetBuffer::new(offsets.into());
    let array = BinaryArray::try_new(offsets, values.into(), nulls.cloned())?;
    Ok(Arc::new(array))
}
