//! `year`, `month` and the other functions that take one part of a date or a time.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Date32Array, Float64Array, Int64Array};
use arrow::compute::cast;
use arrow::compute::kernels::numeric::mul;
use arrow::datatypes::{DataType, Date32Type, Int64Type, IntervalMonthDayNanoType, IntervalUnit};
use chrono::{Datelike, Timelike};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::logical_expr::ScalarUDF;

use super::moments::{Moment, TIMESTAMP, dated, moments, per_second, timed};
use super::scalar::function;

type Part = (&'static str, fn(&Moment) -> i64);

const OF_A_DATE: &[Part] = &[
    ("millennium", |it| ordinal(it.year(), 1000)),
    ("century", |it| ordinal(it.year(), 100)),
    ("decade", |it| (it.year() / 10).into()),
    ("year", |it| it.year().into()),
    ("isoyear", |it| it.iso_week().year().into()),
    ("quarter", |it| it.quarter().into()),
    ("month", |it| it.month().into()),
    ("week", |it| it.iso_week().week().into()),
    ("weekofyear", |it| it.iso_week().week().into()),
    ("yearweek", |it| {
        i64::from(it.iso_week().year()) * 100 + i64::from(it.iso_week().week())
    }),
    ("day", |it| it.day().into()),
    ("dayofmonth", |it| it.day().into()),
    ("dayofyear", |it| it.ordinal().into()),
    ("dayofweek", |it| it.weekday().num_days_from_sunday().into()),
    ("weekday", |it| it.weekday().num_days_from_sunday().into()),
    ("isodow", |it| it.weekday().number_from_monday().into()),
];

const OF_A_TIME: &[Part] = &[
    ("hour", |it| it.hour().into()),
    ("minute", |it| it.minute().into()),
    ("second", |it| it.second().into()),
    ("millisecond", |it| {
        (it.second() * 1_000 + it.timestamp_subsec_millis()).into()
    }),
    ("microsecond", |it| {
        (it.second() * 1_000_000 + it.timestamp_subsec_micros()).into()
    }),
    ("epoch_us", Moment::timestamp_micros),
];

pub(super) const A_DATE: &str = "a date or a timestamp";
const A_TIME: &str = "a date, a time or a timestamp";

pub(super) fn all() -> Vec<ScalarUDF> {
    let of_a_date = OF_A_DATE
        .iter()
        .map(|(name, _)| function(name, A_DATE, |it| one(it, dated, DataType::Int64), part));
    let of_a_time = OF_A_TIME
        .iter()
        .map(|(name, _)| function(name, A_TIME, |it| one(it, timed, DataType::Int64), part));
    let others = [
        function(
            "last_day",
            A_DATE,
            |it| one(it, dated, DataType::Date32),
            last_day,
        ),
        function(
            "epoch",
            "a date, a time, a timestamp or an interval",
            epoch_types,
            epoch,
        ),
        function(
            "epoch_ms",
            "a date, a time, a timestamp or a whole number",
            epoch_ms_types,
            epoch_ms,
        ),
    ];
    of_a_date.chain(of_a_time).chain(others).collect()
}

pub(super) fn one(
    given: &[DataType],
    read_as: fn(&DataType) -> Option<DataType>,
    result: DataType,
) -> Option<(Vec<DataType>, DataType)> {
    let [given] = given else { return None };
    Some((vec![read_as(given)?], result))
}

/// The first century is the years 1 to 100, and there is no century 0.
fn ordinal(year: i32, years: i32) -> i64 {
    match year {
        1.. => ((year - 1) / years + 1).into(),
        _ => (year / years - 1).into(),
    }
}

fn part(name: &str, args: &[ArrayRef]) -> Result<ArrayRef> {
    let found = OF_A_DATE
        .iter()
        .chain(OF_A_TIME)
        .find(|part| part.0 == name);
    let (_, part) =
        found.ok_or_else(|| internal_datafusion_err!("{name} is not a part of a date"))?;
    let moments = moments(&args[0])?;
    Ok(Arc::new(Int64Array::from_iter(
        moments.iter().map(|it| it.as_ref().map(part)),
    )))
}

fn last_day(_: &str, args: &[ArrayRef]) -> Result<ArrayRef> {
    let last = |it: Moment| it.date_naive().with_day(it.num_days_in_month().into());
    let days = moments(&args[0])?.into_iter().map(|it| it.and_then(last));
    Ok(Arc::new(Date32Array::from_iter(
        days.map(|it| it.map(Date32Type::from_naive_date)),
    )))
}

fn epoch_types(given: &[DataType]) -> Option<(Vec<DataType>, DataType)> {
    let read_as = |given: &DataType| match given {
        DataType::Duration(_) => Some(given.clone()),
        DataType::Interval(_) => Some(DataType::Interval(IntervalUnit::MonthDayNano)),
        _ => timed(given),
    };
    one(given, read_as, DataType::Float64)
}

fn epoch(_: &str, args: &[ArrayRef]) -> Result<ArrayRef> {
    let seconds: Float64Array = match args[0].data_type() {
        DataType::Duration(unit) => {
            let counts = cast(&args[0], &DataType::Int64)?;
            counts
                .as_primitive::<Int64Type>()
                .unary(|it| it as f64 / per_second(*unit) as f64)
        }
        DataType::Interval(_) => args[0]
            .as_primitive::<IntervalMonthDayNanoType>()
            .unary(|it| {
                let days = f64::from(it.months / 12) * 365.25 + f64::from(it.months % 12 * 30);
                (days + f64::from(it.days)) * 86_400.0 + it.nanoseconds as f64 / 1e9
            }),
        _ => {
            let seconds = |it: Moment| it.timestamp_micros() as f64 / 1e6;
            moments(&args[0])?
                .into_iter()
                .map(|it| it.map(seconds))
                .collect()
        }
    };
    Ok(Arc::new(seconds))
}

/// It goes both ways: from a timestamp to milliseconds, and back.
fn epoch_ms_types(given: &[DataType]) -> Option<(Vec<DataType>, DataType)> {
    match given {
        [number] if number.is_integer() => Some((vec![DataType::Int64], TIMESTAMP)),
        _ => one(given, timed, DataType::Int64),
    }
}

fn epoch_ms(_: &str, args: &[ArrayRef]) -> Result<ArrayRef> {
    if *args[0].data_type() == DataType::Int64 {
        let microseconds = mul(&args[0], &Int64Array::new_scalar(1_000))?;
        return Ok(cast(&microseconds, &TIMESTAMP)?);
    }
    let moments = moments(&args[0])?.into_iter();
    Ok(Arc::new(Int64Array::from_iter(
        moments.map(|it| it.map(|it| it.timestamp_millis())),
    )))
}
