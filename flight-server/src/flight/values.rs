//! Single values inside tickets and statement handles.
//!
//! They come back from clients, so they are kept as a type name and text: unlike Arrow IPC, that
//! cannot claim lengths which it does not have.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use tonic::Status;

use super::plain::{exact_cast, plain_type};

const LONGEST_TYPE_NAME: usize = 100;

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
        let mut value = convert(&array.slice(row, 1), &data_type)?;
        for step in steps_to_bytes(&data_type) {
            value = convert(&value, step)?;
        }
        let bytes = value.as_binary::<i32>();
        Ok(Self {
            data_type: data_type.to_string(),
            content: bytes.is_valid(0).then(|| bytes.value(0).to_vec()),
        })
    }

    pub(super) fn to_scalar(&self) -> Result<ScalarValue, Status> {
        let data_type = (self.data_type.len() <= LONGEST_TYPE_NAME)
            .then(|| self.data_type.parse::<DataType>().ok())
            .flatten()
            .ok_or_else(|| Status::invalid_argument("a value has an unknown type"))?;
        check_supported(&data_type)?;
        let Some(content) = &self.content else {
            return ScalarValue::try_new_null(&data_type).map_err(invalid);
        };
        let bytes = ScalarValue::Binary(Some(content.clone()));
        let mut value = bytes.to_array().map_err(invalid)?;
        for step in steps_to_bytes(&data_type).iter().rev().chain([&data_type]) {
            value = convert(&value, step)?;
        }
        ScalarValue::try_from_array(&value, 0).map_err(invalid)
    }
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
    let sized_by_its_type = matches!(data_type, DataType::FixedSizeBinary(_));
    if data_type.is_nested() || sized_by_its_type || plain_type(data_type) != *data_type {
        return Err(Status::invalid_argument(format!(
            "a parameter cannot be of type {data_type}"
        )));
    }
    Ok(())
}

fn convert(value: &ArrayRef, data_type: &DataType) -> Result<ArrayRef, Status> {
    exact_cast(value, data_type).map_err(invalid)
}

fn invalid(error: impl std::fmt::Display) -> Status {
    super::errors::invalid(format_args!("a value cannot be read: {error}"))
}
