//! Copies a batch into buffers of its own.
//!
//! A result's arrays may be slices of far larger buffers, or of a mapped chunk, which counts
//! against the node's budget for as long as anything points into it.

use arrow::array::{
    Array, ArrayData, BinaryViewArray, MutableArrayData, RecordBatch, StringViewArray, make_array,
};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use datafusion::common::Result;

use crate::base::batch::batch_of;

pub(super) fn detach(batch: &RecordBatch) -> Result<RecordBatch> {
    let columns = batch.columns().iter().map(|column| {
        let mut column = make_array(copy(column.to_data())?);
        column.shrink_to_fit();
        Ok(column)
    });
    batch_of(
        batch.schema_ref(),
        columns.collect::<Result<_>>()?,
        batch.num_rows(),
    )
}

fn copy(data: ArrayData) -> Result<ArrayData, ArrowError> {
    if !can_be_cut(data.data_type()) {
        return copy_buffers(&data);
    }
    let mut cut = MutableArrayData::new(vec![&data], false, data.len());
    cut.try_extend(0, 0, data.len())?;
    copy_shared(cut.freeze())
}

/// Copies what cutting leaves shared: the text of views, and the values of dictionaries.
fn copy_shared(data: ArrayData) -> Result<ArrayData, ArrowError> {
    let copy_child = match data.data_type() {
        DataType::Utf8View => return Ok(StringViewArray::from(data).gc().into_data()),
        DataType::BinaryView => return Ok(BinaryViewArray::from(data).gc().into_data()),
        _ if data.child_data().is_empty() => return Ok(data),
        DataType::Dictionary(..) => copy,
        _ => copy_shared,
    };
    let children = data.child_data().iter().cloned().map(copy_child);
    let children = children.collect::<Result<_, _>>()?;
    data.into_builder().child_data(children).build()
}

/// `MutableArrayData` is trusted with the common layouts only.
fn can_be_cut(data_type: &DataType) -> bool {
    use DataType::*;
    match data_type {
        Union(..) | RunEndEncoded(..) | ListView(_) | LargeListView(_) => false,
        List(item) | LargeList(item) | FixedSizeList(item, _) | Map(item, _) => {
            can_be_cut(item.data_type())
        }
        Struct(fields) => fields.iter().all(|field| can_be_cut(field.data_type())),
        _ => true,
    }
}

/// Copies every buffer whole.
fn copy_buffers(data: &ArrayData) -> Result<ArrayData, ArrowError> {
    let own = |buffer: &Buffer| Buffer::from_slice_ref(buffer.as_slice());
    let nulls = data.nulls().map(|nulls| {
        NullBuffer::new(BooleanBuffer::new(
            own(nulls.buffer()),
            nulls.offset(),
            nulls.len(),
        ))
    });
    let children = data
        .child_data()
        .iter()
        .map(copy_buffers)
        .collect::<Result<_, _>>()?;
    ArrayData::builder(data.data_type().clone())
        .len(data.len())
        .offset(data.offset())
        .buffers(data.buffers().iter().map(own).collect())
        .nulls(nulls)
        .child_data(children)
        .build()
}
