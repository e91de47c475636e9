//! Any Arrow array as its own buffers, read back with no copy.

use arrow::{
    array::{Array, ArrayData, ArrayRef, BufferSpec, layout, make_array},
    buffer::{BooleanBuffer, NullBuffer},
    datatypes::{DataType, TimeUnit},
};

use super::compact::compact;
use crate::base::error::{Result, StoreError, ensure};
use crate::base::types::child_types;
use crate::base::wire::{Reader, Writer};

pub(crate) fn write(array: &dyn Array, out: &mut Writer) -> Result<()> {
    write_data(&compact(array)?, out);
    Ok(())
}

fn write_data(data: &ArrayData, out: &mut Writer) {
    out.size(data.len());
    write_nulls(data.nulls(), out);
    out.size(data.buffers().len());
    data.buffers()
        .iter()
        .for_each(|buffer| out.buffer(buffer.as_slice()));
    data.child_data()
        .iter()
        .for_each(|child| write_data(child, out));
}

pub(crate) fn write_nulls(nulls: Option<&NullBuffer>, out: &mut Writer) {
    let nulls = nulls.filter(|nulls| nulls.null_count() > 0);
    out.u8(nulls.is_some().into());
    if let Some(nulls) = nulls {
        out.buffer(&nulls.inner().sliced()[..nulls.len().div_ceil(8)]);
    }
}

pub(crate) fn read_nulls(reader: &mut Reader, rows: usize) -> Result<Option<NullBuffer>> {
    if !reader.flag()? {
        return Ok(None);
    }
    let bits = reader.buffer()?;
    ensure(
        bits.len() == rows.div_ceil(8),
        "a null bitmap has the wrong size",
    )?;
    Ok(Some(NullBuffer::new(BooleanBuffer::new(bits, 0, rows))))
}

/// Reads and fully validates an array. The type must have passed [`check_type`].
pub(crate) fn read(reader: &mut Reader, data_type: &DataType) -> Result<ArrayRef> {
    read_data(reader, data_type).map(make_array)
}

fn read_data(reader: &mut Reader, data_type: &DataType) -> Result<ArrayData> {
    let len = reader.size()?;
    // So that no product of a length and a width overflows.
    ensure(u32::try_from(len).is_ok(), "an array is too long")?;
    let nulls = read_nulls(reader, len)?;
    let buffers = (0..reader.size()?)
        .map(|_| reader.buffer())
        .collect::<Result<Vec<_>>>()?;
    for (buffer, spec) in buffers.iter().zip(layout(data_type).buffers) {
        if let BufferSpec::FixedWidth { byte_width, .. } = spec {
            ensure(
                buffer.len().is_multiple_of(byte_width),
                "a buffer ends inside a value",
            )?;
        }
    }
    let children = child_types(data_type)
        .into_iter()
        .map(|child| read_data(reader, child));
    let data = ArrayData::builder(data_type.clone())
        .len(len)
        .nulls(nulls)
        .buffers(buffers)
        .child_data(children.collect::<Result<_>>()?);
    data.build().map_err(StoreError::damaged)
}

/// Refuses the types that can be written down, but that Arrow panics on.
pub(crate) fn check_type(data_type: &DataType) -> Result<()> {
    use DataType::*;
    let possible = match data_type {
        FixedSizeBinary(size) | FixedSizeList(_, size) => *size >= 0,
        Time32(unit) => matches!(unit, TimeUnit::Second | TimeUnit::Millisecond),
        Time64(unit) => matches!(unit, TimeUnit::Microsecond | TimeUnit::Nanosecond),
        Dictionary(keys, _) => keys.is_dictionary_key_type(),
        RunEndEncoded(ends, _) => ends.data_type().is_run_ends_type(),
        Map(entries, _) => matches!(entries.data_type(), Struct(pair) if pair.len() == 2),
        Union(fields, _) => {
            let ids = fields.iter().try_fold(0u128, |seen, (id, _)| {
                let bit = 1u128 << u8::try_from(id).ok()?;
                (seen & bit == 0).then_some(seen | bit)
            });
            ids.is_some_and(|ids| ids != 0)
        }
        _ => true,
    };
    if !possible {
        return Err(StoreError::damaged(format!(
            "{data_type} is not a valid Arrow type"
        )));
    }
    child_types(data_type).into_iter().try_for_each(check_type)
}
