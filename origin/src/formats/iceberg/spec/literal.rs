//! One value of a primitive type: a partition's value, or a bound.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, BooleanArray, Decimal128Array, Int64Array,
};
use arrow::datatypes::{DataType, Decimal128Type, Int64Type};
use bytes::Bytes;
use serde_json::Value as Json;
use uuid::Uuid;

use super::types::Primitive;
use crate::schema::conform::strict_cast;

/// A value keeps its form when its column is promoted. All but floats sort as their values do.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Literal {
    /// Also a boolean, a decimal without its scale, a date and a time.
    Int(i128),
    /// The bits of a double.
    Float(u64),
    /// Also text, and a UUID.
    Bytes(Bytes),
}

impl Literal {
    pub fn float(value: f64) -> Self {
        Self::Float(value.to_bits())
    }

    /// From two's complement, the highest byte first.
    pub fn decimal(bytes: &[u8]) -> Option<Self> {
        let mut wide = [if *bytes.first()? < 0x80 { 0 } else { 0xff }; 16];
        wide[16_usize.checked_sub(bytes.len())?..].copy_from_slice(bytes);
        Some(Self::Int(i128::from_be_bytes(wide)))
    }

    pub fn uuid(text: &[u8]) -> Option<Self> {
        let uuid = Uuid::try_parse_ascii(text).ok()?;
        Some(Self::Bytes(Bytes::copy_from_slice(uuid.as_bytes())))
    }

    /// A bound from a manifest. Its length tells if it was written before a promotion to `kind`.
    pub fn bound(bytes: &Bytes, kind: &Primitive) -> Option<Self> {
        use Primitive::*;
        let int = || Some(i32::from_le_bytes(bytes[..].try_into().ok()?).into());
        let long = || Some(i64::from_le_bytes(bytes[..].try_into().ok()?).into());
        match kind {
            Boolean => Some(Self::Int((*bytes.first()? != 0).into())),
            Int | Date => int().map(Self::Int),
            Long | Time => long().or_else(int).map(Self::Int),
            Timestamp { .. } => {
                let midnight = || Some(int()? * kind.units_per_day()?);
                long().or_else(midnight).map(Self::Int)
            }
            Decimal(..) => Self::decimal(bytes),
            String | Binary | Fixed(_) => Some(Self::Bytes(bytes.clone())),
            // A float's leave out NaN, and writers disagree on the order of UUIDs.
            _ => None,
        }
    }

    /// The values of an array of `kind` that are not null. `None` if it is not such an array.
    pub fn all_of(values: &dyn Array, kind: &Primitive) -> Option<Vec<Self>> {
        use Primitive::*;
        if *values.data_type() != kind.arrow(true)? {
            return None;
        }
        match kind {
            Int | Long | Date | Time | Timestamp { .. } => {
                let values = strict_cast(values, &DataType::Int64).ok()?;
                let values = values.as_primitive::<Int64Type>().iter().flatten();
                Some(values.map(|value| Self::Int(value.into())).collect())
            }
            Decimal(..) => {
                let values = values.as_primitive::<Decimal128Type>().iter().flatten();
                Some(values.map(Self::Int).collect())
            }
            String | Binary | Fixed(_) | Uuid => {
                let values = strict_cast(values, &DataType::Binary).ok()?;
                let literal = |bytes| match kind {
                    Uuid => Self::uuid(bytes),
                    _ => Some(Self::Bytes(Bytes::copy_from_slice(bytes))),
                };
                let values = values.as_binary::<i32>().iter().flatten();
                values.map(literal).collect()
            }
            _ => None,
        }
    }

    pub fn number<T: TryFrom<i128>>(&self) -> Option<T> {
        match self {
            Self::Int(value) => T::try_from(*value).ok(),
            _ => None,
        }
    }

    pub fn bytes(&self) -> Option<&Bytes> {
        match self {
            Self::Bytes(bytes) => Some(bytes),
            _ => None,
        }
    }

    /// One row of a top-level column of `kind`, if that can hold the value.
    pub fn to_array(&self, kind: &Primitive) -> Option<ArrayRef> {
        let plain: ArrayRef = match (self, kind) {
            (Self::Int(value), Primitive::Boolean) => {
                Arc::new(BooleanArray::from(vec![*value != 0]))
            }
            (Self::Int(value), Primitive::Decimal(precision, scale)) => {
                let array = Decimal128Array::from(vec![*value]);
                let array = array.with_precision_and_scale(*precision, *scale).ok()?;
                array.validate_decimal_precision(*precision).ok()?;
                Arc::new(array)
            }
            (Self::Int(_), Primitive::Date) => {
                Arc::new(arrow::array::Date32Array::from(vec![self.number::<i32>()?]))
            }
            (Self::Int(_), _) => Arc::new(Int64Array::from(vec![self.number::<i64>()?])),
            (Self::Bytes(bytes), Primitive::Uuid) => {
                let text = Uuid::from_slice(bytes).ok()?.to_string();
                Arc::new(BinaryArray::from(vec![text.as_bytes()]))
            }
            (Self::Bytes(bytes), _) => Arc::new(BinaryArray::from(vec![&bytes[..]])),
            (Self::Float(_), _) => return None,
        };
        strict_cast(&plain, &kind.arrow(true)?).ok()
    }

    /// The value as Arrow's JSON reader takes it for `kind`.
    pub fn to_json(&self, kind: &Primitive) -> Option<Json> {
        use Primitive as P;
        Some(match (self, kind) {
            (Self::Int(value), P::Boolean) => (*value != 0).into(),
            // The same text at any precision, so that a promotion changes no file's version.
            (Self::Int(value), P::Decimal(_, scale)) => {
                let array = Decimal128Array::from(vec![*value]);
                let array = array.with_precision_and_scale(38, *scale).ok()?;
                array.value_as_string(0).into()
            }
            (Self::Int(_), P::Int | P::Long | P::Date | P::Time | P::Timestamp { .. }) => {
                self.number::<i64>()?.into()
            }
            (Self::Float(bits), P::Float | P::Double) => f64::from_bits(*bits).to_string().into(),
            (Self::Bytes(bytes), P::String) => str::from_utf8(bytes).ok()?.into(),
            (Self::Bytes(bytes), P::Uuid) => Uuid::from_slice(bytes).ok()?.to_string().into(),
            (Self::Bytes(bytes), P::Binary | P::Fixed(_)) => format!("{bytes:x}").into(),
            _ => return None,
        })
    }
}
