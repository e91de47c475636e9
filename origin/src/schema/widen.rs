//! The narrowest type that holds the values of two others.

use std::mem::discriminant;
use std::sync::Arc;

use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{
    DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, Field, FieldRef, Fields, IntervalUnit,
};

use super::logical::reads_as_text;

use super::names::counterparts;

/// What to make of two types that are not both structs, both maps or both lists.
type Leaves = fn(&DataType, &DataType) -> Option<DataType>;

/// `None` is a conflict. Where names or order differ, those of `a` are kept.
pub(crate) fn widen(a: &DataType, b: &DataType) -> Option<DataType> {
    widen_by(a, b, widen_leaves)
}

/// Widens `a` by a type that a writer guessed for a column of nulls. The guess counts only where
/// it is the same kind of type: a wider integer does, but not a float for an integer.
pub(crate) fn widen_by_guess(a: &DataType, guess: &DataType) -> DataType {
    let leaves: Leaves = |a, b| {
        let is_akin = discriminant(a) == discriminant(b)
            || (a.is_integer() && b.is_integer())
            || (a.is_floating() && b.is_floating());
        widen_leaves(a, b)
            .filter(|_| is_akin)
            .or_else(|| Some(a.clone()))
    };
    widen_by(a, guess, leaves).unwrap_or_else(|| a.clone())
}

fn widen_by(a: &DataType, b: &DataType, leaves: Leaves) -> Option<DataType> {
    if a == b {
        return Some(a.clone());
    }
    match (a, b) {
        (Null, other) | (other, Null) => Some(other.clone()),
        (Struct(a), Struct(b)) => widen_fields(a, b, leaves).map(Struct),
        (Map(a, a_sorted), Map(b, b_sorted)) => {
            Some(Map(widen_entries(a, b, leaves)?, *a_sorted && *b_sorted))
        }
        (FixedSizeList(a, n), FixedSizeList(b, m)) if n == m => {
            Some(FixedSizeList(widen_field(a, b, leaves)?, *n))
        }
        (List(a) | FixedSizeList(a, _), List(b) | FixedSizeList(b, _)) => {
            widen_field(a, b, leaves).map(List)
        }
        (
            List(a) | LargeList(a) | FixedSizeList(a, _),
            List(b) | LargeList(b) | FixedSizeList(b, _),
        ) => widen_field(a, b, leaves).map(LargeList),
        _ => leaves(a, b),
    }
}

fn widen_leaves(a: &DataType, b: &DataType) -> Option<DataType> {
    match (a, b) {
        // Some writers drop the annotation of a UUID or a Variant.
        (text, stored) | (stored, text) if text.is_string() && reads_as_text(stored) => {
            Some(text.clone())
        }
        _ if a.is_numeric() && b.is_numeric() => widen_numbers(a, b),
        _ if a.is_temporal() && b.is_temporal() => widen_times(a, b),
        _ => widen_bytes(a, b),
    }
}

fn widen_field(a: &Field, b: &Field, leaves: Leaves) -> Option<FieldRef> {
    let nullable = [a, b]
        .iter()
        .any(|field| field.is_nullable() || field.data_type().is_null());
    Some(Arc::new(Field::new(
        a.name(),
        widen_by(a.data_type(), b.data_type(), leaves)?,
        nullable,
    )))
}

fn optional(field: &FieldRef) -> FieldRef {
    match field.is_nullable() {
        true => field.clone(),
        false => Arc::new(field.as_ref().clone().with_nullable(true)),
    }
}

fn widen_fields(a: &Fields, b: &Fields, leaves: Leaves) -> Option<Fields> {
    let mut unmatched: Vec<_> = b.iter().map(Some).collect();
    let mut fields = Vec::with_capacity(a.len());
    for (field, other) in a.iter().zip(counterparts(a, b)) {
        fields.push(match other.and_then(|other| unmatched[other].take()) {
            Some(other) => widen_field(field, other, leaves)?,
            None => optional(field),
        });
    }
    fields.extend(unmatched.into_iter().flatten().map(optional));
    Some(fields.into())
}

/// Writers name a map's key and value as they like, so these match by position.
fn widen_entries(a: &Field, b: &Field, leaves: Leaves) -> Option<FieldRef> {
    let (Struct(left), Struct(right)) = (a.data_type(), b.data_type()) else {
        return None;
    };
    let pair = left
        .iter()
        .zip(right)
        .map(|(left, right)| widen_field(left, right, leaves));
    Some(Arc::new(Field::new(
        a.name(),
        Struct(pair.collect::<Option<Fields>>()?),
        false,
    )))
}

fn widen_numbers(a: &DataType, b: &DataType) -> Option<DataType> {
    if a.is_floating() || b.is_floating() {
        // pandas stores integers as floats when one is null. Those too large for a double
        // are caught as they are read.
        let float_width = |number: &DataType| match number {
            _ if number.is_floating() => number.primitive_width(),
            _ if number.is_integer() => Some(number.primitive_width()? * 2),
            _ => None,
        };
        return Some(if float_width(a)?.max(float_width(b)?) <= 4 {
            Float32
        } else {
            Float64
        });
    }
    if a.is_integer() && b.is_integer() {
        let (a_width, b_width) = (a.primitive_width()?, b.primitive_width()?);
        if a.is_signed_integer() == b.is_signed_integer() {
            return Some(if a_width >= b_width { a } else { b }.clone());
        }
        let (signed, unsigned) = if a.is_signed_integer() {
            (a_width, b_width)
        } else {
            (b_width, a_width)
        };
        return Some(match signed.max(unsigned * 2) {
            2 => Int16,
            4 => Int32,
            8 => Int64,
            _ => Decimal128(20, 0),
        });
    }
    let ((a_whole, a_scale), (b_whole, b_scale)) = (digits(a)?, digits(b)?);
    let scale = a_scale.max(b_scale);
    let precision = u8::try_from(a_whole.max(b_whole) + i16::from(scale)).ok()?;
    if precision <= DECIMAL128_MAX_PRECISION
        && !matches!((a, b), (Decimal256(..), _) | (_, Decimal256(..)))
    {
        return Some(Decimal128(precision, scale));
    }
    (precision <= DECIMAL256_MAX_PRECISION).then_some(Decimal256(precision, scale))
}

/// The decimal digits before and after the point.
fn digits(number: &DataType) -> Option<(i16, i8)> {
    match number {
        Int8 | UInt8 => Some((3, 0)),
        Int16 | UInt16 => Some((5, 0)),
        Int32 | UInt32 => Some((10, 0)),
        Int64 => Some((19, 0)),
        UInt64 => Some((20, 0)),
        Decimal32(precision, scale)
        | Decimal64(precision, scale)
        | Decimal128(precision, scale)
        | Decimal256(precision, scale) => Some((i16::from(*precision) - i16::from(*scale), *scale)),
        _ => None,
    }
}

fn widen_times(a: &DataType, b: &DataType) -> Option<DataType> {
    let is_utc = |zone: &str| ["UTC", "Etc/UTC", "+00:00", "Z"].contains(&zone);
    match (a, b) {
        (Timestamp(a_unit, a_zone), Timestamp(b_unit, b_zone)) => {
            let zone = match (a_zone, b_zone) {
                _ if a_zone == b_zone => a_zone.clone(),
                (Some(_), Some(_)) => Some("UTC".into()),
                // Spark's INT96 holds UTC without saying so.
                (Some(zone), None) | (None, Some(zone)) if is_utc(zone) => Some(zone.clone()),
                _ => return None,
            };
            Some(Timestamp(*a_unit.max(b_unit), zone))
        }
        (Date32, Date64) | (Date64, Date32) => Some(Date64),
        (Date32, Timestamp(unit, None)) | (Timestamp(unit, None), Date32) => {
            Some(Timestamp(*unit, None))
        }
        (Time32(a), Time32(b)) => Some(Time32(*a.max(b))),
        (Time32(a) | Time64(a), Time32(b) | Time64(b)) => Some(Time64(*a.max(b))),
        (Interval(_), Interval(_)) => Some(Interval(IntervalUnit::MonthDayNano)),
        (Duration(a), Duration(b)) => Some(Duration(*a.max(b))),
        _ => None,
    }
}

/// Impala and old Hive write strings as plain binary, which holds both.
fn widen_bytes(a: &DataType, b: &DataType) -> Option<DataType> {
    let layout = |bytes: &DataType| match bytes {
        Utf8 | Binary | FixedSizeBinary(_) => Some(0),
        LargeUtf8 | LargeBinary => Some(1),
        Utf8View | BinaryView => Some(2),
        _ => None,
    };
    let is_text = |bytes: &DataType| matches!(bytes, Utf8 | LargeUtf8 | Utf8View);
    let choices = if is_text(a) && is_text(b) {
        [Utf8, LargeUtf8, Utf8View]
    } else {
        [Binary, LargeBinary, BinaryView]
    };
    choices.into_iter().nth(layout(a)?.max(layout(b)?))
}
