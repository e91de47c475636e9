//! DataFusion has no UUID or JSON type. Hangar keeps both as text, and casts to them are functions.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringViewArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field};
use arrow::json::writer::{EncoderOptions, make_encoder};
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use serde::de::IgnoredAny;
use uuid::Uuid;

pub(crate) const CAST_UUID: &str = "cast_uuid";
pub(crate) const TRY_CAST_UUID: &str = "try_cast_uuid";
pub(crate) const CAST_JSON: &str = "cast_json";
pub(crate) const TRY_CAST_JSON: &str = "try_cast_json";
/// Spells a UUID as tables do, and leaves other text as it is.
pub(crate) const UUID_TEXT: &str = "uuid_text";

pub(super) fn functions() -> impl Iterator<Item = Arc<ScalarUDF>> {
    let names = [
        CAST_UUID,
        TRY_CAST_UUID,
        CAST_JSON,
        TRY_CAST_JSON,
        UUID_TEXT,
    ];
    names.into_iter().map(|name| Arc::new(function(name)))
}

pub(crate) fn function(name: &'static str) -> ScalarUDF {
    ScalarUDF::new_from_impl(Cast {
        name,
        signature: Signature::any(1, Volatility::Immutable),
    })
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Cast {
    name: &'static str,
    signature: Signature,
}

/// The text of a value, as an error if it is not of the type.
type Reading = Option<Result<String, String>>;

impl ScalarUDFImpl for Cast {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Utf8View)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let mut values = ColumnarValue::values_to_arrays(&call.args)?.swap_remove(0);
        if let DataType::Dictionary(_, plain) = values.data_type() {
            values = cast(&values, plain)?;
        }
        let (readings, kind) = match self.name {
            CAST_JSON | TRY_CAST_JSON => (as_json(&values)?, "JSON"),
            _ => (as_uuid(&values)?, "a UUID"),
        };
        let texts = readings.into_iter().map(|it| match (it, self.name) {
            (Some(Err(text)), CAST_UUID | CAST_JSON) => exec_err!("'{text:.80}' is not {kind}"),
            (Some(Ok(text)), _) | (Some(Err(text)), UUID_TEXT) => Ok(Some(text)),
            _ => Ok(None),
        });
        let texts = texts.collect::<Result<StringViewArray>>()?;
        Ok(ColumnarValue::Array(Arc::new(texts)))
    }
}

fn as_uuid(values: &ArrayRef) -> Result<Vec<Reading>> {
    let is_binary = values.data_type().is_binary();
    let read = |bytes: &[u8]| {
        let uuid = match is_binary {
            true => Uuid::from_slice(bytes).or_else(|_| Uuid::try_parse_ascii(bytes)),
            false => Uuid::try_parse_ascii(bytes),
        };
        uuid.map(|uuid| uuid.to_string())
            .map_err(|_| String::from_utf8_lossy(bytes).into_owned())
    };
    let plain = match is_binary {
        true => DataType::Binary,
        false => DataType::Utf8View,
    };
    let bytes = cast(&cast(values, &plain)?, &DataType::BinaryView)?;
    Ok(bytes
        .as_binary_view()
        .iter()
        .map(|it| it.map(read))
        .collect())
}

/// Text must be JSON already. A value of any other type is written as JSON.
fn as_json(values: &ArrayRef) -> Result<Vec<Reading>> {
    if values.data_type().is_string() || values.data_type().is_null() {
        let read = |text: &str| match serde_json::from_str::<IgnoredAny>(text) {
            Ok(_) => Ok(text.to_owned()),
            Err(_) => Err(text.to_owned()),
        };
        let texts = cast(values, &DataType::Utf8View)?;
        return Ok(texts
            .as_string_view()
            .iter()
            .map(|it| it.map(read))
            .collect());
    }
    let field = Arc::new(Field::new("", values.data_type().clone(), true));
    let options = EncoderOptions::default().with_explicit_nulls(true);
    let mut encoder = make_encoder(&field, values, &options)?;
    let write = |row| {
        let mut text = Vec::new();
        values.is_valid(row).then(|| {
            encoder.encode(row, &mut text);
            Ok(String::from_utf8_lossy(&text).into_owned())
        })
    };
    Ok((0..values.len()).map(write).collect())
}
