//! From the text in partition folders' names to typed values.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringViewArray};
use arrow::datatypes::{DataType, TimeUnit};

use crate::schema::conform::{conform, strict_cast};

/// How DuckDB, pandas and scripts spell null. Among other text, these are text too.
const NULL_WORDS: [&str; 6] = ["NULL", "null", "None", "nan", "NaT", "<NA>"];
const DATE_LENGTH: usize = "2026-01-01".len();

/// The values in the first type that loses nothing of what is written, so `007` stays text.
pub(super) fn infer(texts: &StringViewArray) -> ArrayRef {
    typed(&without_null_words(texts)).unwrap_or_else(|| Arc::new(texts.clone()))
}

/// The values in a type that is known, or `None` if one of them is not of that type.
pub(super) fn parse(texts: &StringViewArray, to: &DataType) -> Option<ArrayRef> {
    use DataType::*;
    if matches!(
        to,
        Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView
    ) {
        return strict_cast(texts, to).ok();
    }
    let texts = without_null_words(texts);
    // pandas writes `1.0` for an integer in a column that has nulls.
    (strict_cast(&texts, to).ok())
        .or_else(|| conform(&typed(&texts).filter(|_| to.is_integer())?, to).ok())
}

fn without_null_words(texts: &StringViewArray) -> StringViewArray {
    let value = |text: &&str| !NULL_WORDS.contains(text);
    texts.iter().map(|text| text.filter(value)).collect()
}

fn typed(texts: &StringViewArray) -> Option<ArrayRef> {
    if texts.null_count() == texts.len() {
        return None;
    }
    // The values as `to`, if `agrees` holds for the way each is written and the way it prints.
    let read_as = |to: DataType, agrees: fn(&str, &str) -> bool| {
        let values = strict_cast(texts, &to).ok()?;
        let printed = strict_cast(&values, &DataType::Utf8View).ok()?;
        let mut pairs = texts
            .iter()
            .flatten()
            .zip(printed.as_string_view().iter().flatten());
        pairs
            .all(|(text, printed)| agrees(text, printed))
            .then_some(values)
    };
    read_as(DataType::Int64, |text, printed| text == printed)
        .or_else(|| {
            read_as(DataType::Date32, |text, printed| {
                text == printed && text.len() == DATE_LENGTH
            })
        })
        .or_else(|| {
            read_as(DataType::Boolean, |text, printed| {
                text.eq_ignore_ascii_case(printed)
            })
        })
        // Words such as `inf` and `NaN` are more likely text.
        .or_else(|| {
            read_as(DataType::Float64, |text, printed| {
                text == printed && text.contains('.') && text != "-0.0"
            })
        })
        // pyarrow leaves the `.0` off whole numbers.
        .or_else(|| {
            read_as(DataType::Float64, |text, printed| {
                text == printed.strip_suffix(".0").unwrap_or(printed)
                    && printed.contains('.')
                    && text != "-0"
            })
        })
        .or_else(|| strict_cast(texts, &timestamp_type(texts)?).ok())
}

/// The type for timestamps that all have an offset from UTC, or of which none has.
fn timestamp_type(texts: &StringViewArray) -> Option<DataType> {
    let shapes: Vec<_> = texts
        .iter()
        .flatten()
        .map(timestamp_shape)
        .collect::<Option<_>>()?;
    let unit = shapes.iter().map(|(unit, _)| *unit).max()?;
    let has_offset = shapes[0].1;
    (shapes.iter().all(|shape| shape.1 == has_offset))
        .then(|| DataType::Timestamp(unit, has_offset.then(|| "UTC".into())))
}

/// The unit that a text such as `2026-01-31 12:00:00.5+01` needs, and whether it has an offset.
fn timestamp_shape(text: &str) -> Option<(TimeUnit, bool)> {
    const SHAPE: &str = "0000-00-00 00:00:00";
    let (whole, rest) = text.split_at_checked(SHAPE.len())?;
    let fits = |(byte, shape): (u8, u8)| match shape {
        b'0' => byte.is_ascii_digit(),
        b' ' => byte == b' ' || byte == b'T',
        _ => byte == shape,
    };
    let fraction = rest.strip_prefix('.').unwrap_or(rest);
    let offset = fraction.trim_start_matches(|c: char| c.is_ascii_digit());
    let unit = match fraction[..fraction.len() - offset.len()]
        .trim_end_matches('0')
        .len()
    {
        0..=6 => TimeUnit::Microsecond,
        7..=9 => TimeUnit::Nanosecond,
        _ => return None,
    };
    let has_offset = offset == "Z" || offset.starts_with(['+', '-']);
    (whole.bytes().zip(SHAPE.bytes()).all(fits) && (has_offset || offset.is_empty()))
        .then_some((unit, has_offset))
}
