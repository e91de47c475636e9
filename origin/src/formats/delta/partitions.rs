//! Partition values, which the log spells as text.

use std::sync::Arc;

use arrow::array::{ArrayRef, Decimal128Array, StringViewArray};
use arrow::compute::kernels::cast_utils::parse_decimal;
use arrow::datatypes::{DataType, Decimal128Type};
use arrow::error::ArrowError;

use crate::schema::conform::strict_cast;

/// An empty text is null. A timestamp with no zone of its own is in UTC.
pub(super) fn parse<'a>(
    texts: impl Iterator<Item = Option<&'a str>>,
    to: &DataType,
) -> Result<ArrayRef, ArrowError> {
    let texts = texts.map(|text| text.filter(|text| !text.is_empty()));
    let DataType::Decimal128(precision, scale) = *to else {
        return strict_cast(&StringViewArray::from_iter(texts), to);
    };
    // Unlike a cast, this reads the exponents that Java writes, as in `0E-18`.
    let number = |text| parse_decimal::<Decimal128Type>(text, precision, scale);
    let numbers = texts.map(|text| text.map(number).transpose());
    let numbers = numbers.collect::<Result<Decimal128Array, _>>()?;
    Ok(Arc::new(
        numbers.with_precision_and_scale(precision, scale)?,
    ))
}
