//! `strftime`, `strptime`, `dayname` and `monthname`.

use std::fmt::Write;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringViewBuilder, TimestampMicrosecondArray};
use arrow::datatypes::DataType;
use chrono::format::{Item, ParseResult, Parsed, StrftimeItems};
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::logical_expr::ScalarUDF;

use super::date_parts::{A_DATE, one};
use super::moments::{TIMESTAMP, dated, moments, text};
use super::scalar::function;

pub(super) fn all() -> Vec<ScalarUDF> {
    let name_types = |given: &[DataType]| one(given, dated, DataType::Utf8View);
    let parse_types = |given: &[DataType]| match given {
        [value, format] => Some((vec![text(value)?, text(format)?], TIMESTAMP)),
        _ => None,
    };
    vec![
        function("dayname", A_DATE, name_types, |_, args| {
            print(&args[0], std::iter::repeat(Some("%A")))
        }),
        function("monthname", A_DATE, name_types, |_, args| {
            print(&args[0], std::iter::repeat(Some("%B")))
        }),
        function(
            "strftime",
            "a date or a timestamp, and a format",
            strftime_types,
            strftime,
        ),
        function("strptime", "text and a format", parse_types, strptime),
        function("try_strptime", "text and a format", parse_types, strptime),
    ]
}

/// DuckDB's `format` in chrono's terms. `%z` becomes `offset`, and `%Z` the name `zone`.
fn translate(format: &str, offset: &str, zone: &str) -> Result<Vec<Item<'static>>> {
    let (mut translated, mut characters) = (String::new(), format.chars());
    while let Some(character) = characters.next() {
        if character != '%' {
            translated.push(character);
            continue;
        }
        match characters.next() {
            Some('f') => translated += "%6f",
            Some('g') => translated += "%3f",
            Some('n') => translated += "%9f",
            Some('c') => translated += "%Y-%m-%d %H:%M:%S",
            Some('x') => translated += "%Y-%m-%d",
            Some('z') => translated += offset,
            Some('Z') => translated += zone,
            other => translated.extend(['%'].into_iter().chain(other)),
        }
    }
    let items = StrftimeItems::new(&translated).parse_to_owned();
    items.map_err(|_| exec_datafusion_err!("the format {format:?} has an unknown % code"))
}

/// The format may come first or second.
fn strftime_types(given: &[DataType]) -> Option<(Vec<DataType>, DataType)> {
    let types = match given {
        [moment, format] if text(format).is_some() => vec![dated(moment)?, text(format)?],
        [format, moment] => vec![text(format)?, dated(moment)?],
        _ => return None,
    };
    Some((types, DataType::Utf8View))
}

fn strftime(_: &str, args: &[ArrayRef]) -> Result<ArrayRef> {
    match args[0].as_string_view_opt() {
        Some(formats) => print(&args[1], formats.iter()),
        None => print(&args[0], args[1].as_string_view().iter()),
    }
}

fn print<'a>(
    values: &ArrayRef,
    formats: impl Iterator<Item = Option<&'a str>>,
) -> Result<ArrayRef> {
    let zone = match values.data_type() {
        DataType::Timestamp(_, Some(zone)) => zone,
        _ => "",
    };
    let (mut texts, mut text) = (StringViewBuilder::new(), String::new());
    let (mut translated, mut items) = (None, Vec::new());
    for row in moments(values)?.into_iter().zip(formats) {
        let (Some(moment), Some(format)) = row else {
            texts.append_null();
            continue;
        };
        let has_minutes = moment.offset().local_minus_utc() % 3600 != 0;
        if translated.replace((format, has_minutes)) != Some((format, has_minutes)) {
            items = translate(format, if has_minutes { "%:z" } else { "%:::z" }, zone)?;
        }
        text.clear();
        if write!(text, "{}", moment.format_with_items(items.iter())).is_err() {
            return exec_err!("{moment} cannot be written in the format {format:?}");
        }
        texts.append_value(&text);
    }
    Ok(Arc::new(texts.finish()))
}

fn strptime(name: &str, args: &[ArrayRef]) -> Result<ArrayRef> {
    let rows = args[0]
        .as_string_view()
        .iter()
        .zip(args[1].as_string_view());
    let (mut translated, mut items) = (None, Vec::new());
    let moments = rows.map(|row| {
        let (Some(text), Some(format)) = row else {
            return Ok(None);
        };
        if translated.replace(format) != Some(format) {
            // After a point, a fraction can have any number of digits.
            let lenient = [".%f", ".%g", ".%n"]
                .iter()
                .fold(format.to_owned(), |it, code| it.replace(code, "%.f"));
            items = translate(&lenient, "%#z", "UTC")?;
        }
        match parse(text.trim(), &items) {
            Ok(microseconds) => Ok(Some(microseconds)),
            Err(_) if name == "try_strptime" => Ok(None),
            Err(error) => exec_err!("{text:?} does not fit the format {format:?}: {error}"),
        }
    });
    Ok(Arc::new(
        moments.collect::<Result<TimestampMicrosecondArray>>()?,
    ))
}

/// What the format leaves out is taken from 1900-01-01 00:00:00.
fn parse(text: &str, items: &[Item]) -> ParseResult<i64> {
    let mut parts = Parsed::new();
    chrono::format::parse(&mut parts, text, items.iter())?;
    if parts.timestamp().is_none() {
        match (parts.year().or(parts.isoyear()), parts.year_mod_100()) {
            (None, None) => parts.set_year(1900)?,
            (None, Some(69)) => parts.set_year(1969)?,
            _ => {}
        }
        let week = parts
            .isoweek()
            .or(parts.week_from_mon())
            .or(parts.week_from_sun());
        if parts.ordinal().or(week).is_none() {
            parts.set_month(parts.month().unwrap_or(1).into())?;
            parts.set_day(parts.day().unwrap_or(1).into())?;
        }
        parts.set_ampm(parts.hour_div_12() == Some(1))?;
        if parts.hour_mod_12().is_none() {
            parts.set_hour12(12)?;
        }
        parts.set_minute(parts.minute().unwrap_or(0).into())?;
        parts.set_second(parts.second().unwrap_or(0).into())?;
    }
    parts.set_offset(parts.offset().unwrap_or(0).into())?;
    Ok(parts.to_datetime()?.timestamp_micros())
}
