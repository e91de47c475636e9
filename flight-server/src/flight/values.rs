//! Single values inside tickets and statement handles.
//!
//! They come back from clients, so they are kept as a type name and text: unlike Arrow IPC, that
//! cannot claim lengths which it does not have.

use std::sync::Arc;

use arrow::array::{Array, ArrayData, ArrayRef, AsArray, BinaryArray, make_array};
use arrow::buffer::Buffer;
use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::ScalarValue;
use tonic::Status;

use super::plain::{exact_cast, plain_type};
use crate::service::errors;

const LONGEST_TYPE_NAME: usize = 100;
/// Starts the bits of a number that text would change, such as a NaN with a sign. It is not UTF-8.
const BITS: u8 = 0xff;

#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct Value {
    #[prost(string, tag = "1")]
    data_type: String,
    /// Absent for NULL. Binary values are as they are, durations are counts, and others are text.
    #[prost(bytes = "vec", optional, tag = "2")]
    content: Option<Vec<u8>>,
}

impl Value {
    pub(super) fn of(array: &ArrayRef, row: usize) -> Result<Self, Status> {
        let data_type = match plain_type(array.data_type()) {
            DataType::FixedSizeBinary(_) => DataType::Binary,
            other => other,
        };
        check_supported(&data_type)?;
        let name = data_type.to_string();
        if parse_type(&name).as_ref() != Some(&data_type) {
            return Err(unsupported(&data_type));
        }
        let value = convert(&array.slice(row, 1), &data_type)?;
        let content = (value.logical_null_count() == 0).then(|| to_content(&value));
        Ok(Self {
            data_type: name,
            content: content.transpose()?,
        })
    }

    pub(super) fn to_scalar(&self) -> Result<ScalarValue, Status> {
        let data_type = parse_type(&self.data_type)
            .ok_or_else(|| Status::invalid_argument("a value has an unknown type"))?;
        check_supported(&data_type)?;
        let Some(content) = &self.content else {
            return ScalarValue::try_new_null(&data_type).map_err(invalid);
        };
        let value = from_content(content, &data_type)?;
        match ScalarValue::try_from_array(&value, 0).map_err(invalid)? {
            // DataFusion panics when it prints this one.
            ScalarValue::Date64(Some(i64::MIN)) => Err(invalid("the date is out of range")),
            scalar => Ok(scalar),
        }
    }
}

fn parse_type(name: &str) -> Option<DataType> {
    (name.len() <= LONGEST_TYPE_NAME).then(|| name.parse().ok())?
}

/// `value` has one row, which is not null.
fn to_content(value: &ArrayRef) -> Result<Vec<u8>, Status> {
    let data_type = value.data_type();
    let mut bytes = Arc::clone(value);
    for step in steps_to_bytes(data_type) {
        bytes = convert(&bytes, step)?;
    }
    let content = bytes.as_binary::<i32>().value(0).to_vec();
    match data_type.primitive_width() {
        Some(width) if from_content(&content, data_type).ok().as_ref() != Some(value) => {
            Ok([&[BITS], &value.to_data().buffers()[0][..width]].concat())
        }
        _ => Ok(content),
    }
}

fn from_content(content: &[u8], data_type: &DataType) -> Result<ArrayRef, Status> {
    if let [BITS, bits @ ..] = content
        && data_type.primitive_width() == Some(bits.len())
    {
        let data = ArrayData::builder(data_type.clone()).len(1);
        let data = data.add_buffer(Buffer::from_slice_ref(bits)).build();
        return data.map(make_array).map_err(invalid);
    }
    let mut value: ArrayRef = Arc::new(BinaryArray::from_vec(vec![content]));
    for step in steps_to_bytes(data_type).iter().rev().chain([data_type]) {
        value = convert(&value, step)?;
    }
    Ok(value)
}

/// The casts that lead from a type to its bytes with no loss.
fn steps_to_bytes(data_type: &DataType) -> &'static [DataType] {
    use DataType::*;
    match data_type {
        Binary | LargeBinary => &[Binary],
        Timestamp(..) | Date64 | Time64(_) | Duration(_) => &[Int64, Utf8, Binary],
        Date32 | Time32(_) => &[Int32, Utf8, Binary],
        _ => &[Utf8, Binary],
    }
}

fn check_supported(data_type: &DataType) -> Result<(), Status> {
    use DataType::*;
    use TimeUnit::*;
    let supported = match data_type {
        // Its type could claim any size.
        FixedSizeBinary(_) => false,
        // These can be written down, but Arrow has no array for them.
        Time32(Microsecond | Nanosecond) | Time64(Second | Millisecond) => false,
        other => !other.is_nested() && plain_type(other) == *other,
    };
    supported
        .then_some(())
        .ok_or_else(|| unsupported(data_type))
}

fn unsupported(data_type: &DataType) -> Status {
    errors::invalid(format_args!("a parameter cannot be of type {data_type}"))
}

fn convert(value: &ArrayRef, data_type: &DataType) -> Result<ArrayRef, Status> {
    exact_cast(value, data_type).map_err(invalid)
}

fn invalid(error: impl std::fmt::Display) -> Status {
    errors::invalid(format_args!("a value cannot be read: {error}"))
}
