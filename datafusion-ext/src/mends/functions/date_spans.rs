//! `date_diff`, `date_sub` and `date_add`.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array};
use arrow::compute::cast;
use arrow::compute::kernels::numeric::add;
use arrow::datatypes::{DataType, IntervalUnit, TimeUnit};
use chrono::{Datelike, Months};
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::ScalarUDF;

use super::moments::{Moment, TIMESTAMP, dated, moments, text, timed};
use super::scalar::function;

pub(super) fn all() -> Vec<ScalarUDF> {
    let takes = "a unit such as 'day', a start and an end";
    let crossed = |_: &str, args: &[ArrayRef]| spans(args, Unit::boundaries);
    let whole = |_: &str, args: &[ArrayRef]| spans(args, Unit::whole);
    vec![
        function("date_diff", takes, span_types, crossed),
        function("datediff", takes, span_types, crossed),
        function("date_sub", takes, span_types, whole),
        function("datesub", takes, span_types, whole),
        function(
            "date_add",
            "a date or a timestamp and an interval, or a date and a number of days",
            sum_types,
            sum,
        ),
    ]
}

#[derive(Clone, Copy)]
enum Unit {
    Months(i64),
    IsoYear,
    Days(i64),
    Microseconds(i64),
}

impl Unit {
    fn parse(name: &str) -> Result<Self> {
        Ok(match name.to_lowercase().as_str() {
            "millennium" | "millennia" | "millenniums" | "mil" => Self::Months(12_000),
            "century" | "centuries" | "cent" => Self::Months(1_200),
            "decade" | "decades" | "dec" => Self::Months(120),
            "year" | "years" | "yr" | "yrs" | "y" => Self::Months(12),
            "isoyear" => Self::IsoYear,
            "quarter" | "quarters" => Self::Months(3),
            "month" | "months" | "mon" | "mons" => Self::Months(1),
            "week" | "weeks" | "w" => Self::Days(7),
            "day" | "days" | "d" => Self::Days(1),
            "hour" | "hours" | "hr" | "hrs" | "h" => Self::Microseconds(3_600_000_000),
            "minute" | "minutes" | "min" | "mins" | "m" => Self::Microseconds(60_000_000),
            "second" | "seconds" | "sec" | "secs" | "s" | "epoch" => Self::Microseconds(1_000_000),
            "millisecond" | "milliseconds" | "msec" | "msecs" | "ms" => Self::Microseconds(1_000),
            "microsecond" | "microseconds" | "usec" | "usecs" | "us" => Self::Microseconds(1),
            _ => {
                return exec_err!(
                    "{name:?} is not a unit of time, such as 'year', 'day' or 'second'"
                );
            }
        })
    }

    /// How often the unit changes on the way: once from 23:59 to 00:01, in days.
    fn boundaries(self, start: Moment, end: Moment) -> Option<i64> {
        let change = |count: &dyn Fn(Moment) -> i64| count(end).checked_sub(count(start));
        match self {
            Self::Months(months) => change(&|it| month_number(it).div_euclid(months)),
            Self::IsoYear => change(&|it| it.iso_week().year().into()),
            Self::Days(days) => Some(change(&|it| it.num_days_from_ce().into())? / days),
            Self::Microseconds(each) => change(&|it| {
                // An hour begins by the local clock, which can be half an hour off UTC.
                let offset = i64::from(start.offset().local_minus_utc()) * 1_000_000;
                (it.timestamp_micros() + offset).div_euclid(each)
            }),
        }
    }

    /// How many whole units fit in between.
    fn whole(self, start: Moment, end: Moment) -> Option<i64> {
        if start > end {
            return self.whole(end, start).map(|count| -count);
        }
        let (from, to) = (start.naive_local(), end.naive_local());
        match self {
            Self::Months(each) => {
                let months = (month_number(end) - month_number(start)).max(0);
                let reached = from.checked_add_months(Months::new(months.try_into().ok()?))?;
                Some((months - i64::from(reached > to)).max(0) / each)
            }
            Self::IsoYear => Self::Months(12).whole(start, end),
            Self::Days(each) => Some((to - from).num_days() / each),
            Self::Microseconds(each) => Some((end - start).num_microseconds()? / each),
        }
    }
}

fn month_number(moment: Moment) -> i64 {
    i64::from(moment.year()) * 12 + i64::from(moment.month0())
}

fn span_types(given: &[DataType]) -> Option<(Vec<DataType>, DataType)> {
    let [unit, start, end] = given else {
        return None;
    };
    let (start, end) = match (timed(start)?, timed(end)?) {
        (DataType::Timestamp(_, Some(zone)), other)
        | (other, DataType::Timestamp(_, Some(zone))) => {
            let both =
                dated(&other).map(|_| DataType::Timestamp(TimeUnit::Microsecond, Some(zone)))?;
            (both.clone(), both)
        }
        (start, end) if dated(&start).is_some() == dated(&end).is_some() => (start, end),
        _ => return None,
    };
    Some((vec![text(unit)?, start, end], DataType::Int64))
}

fn spans(args: &[ArrayRef], count: fn(Unit, Moment, Moment) -> Option<i64>) -> Result<ArrayRef> {
    let ends = moments(&args[1])?.into_iter().zip(moments(&args[2])?);
    let mut last: Option<(&str, Unit)> = None;
    let spans = args[0].as_string_view().iter().zip(ends).map(|row| {
        let (Some(name), (Some(start), Some(end))) = row else {
            return Ok(None);
        };
        let unit = match last {
            Some((known, unit)) if known == name => unit,
            _ => last.insert((name, Unit::parse(name)?)).1,
        };
        match count(unit, start, end) {
            None => exec_err!("overflow in counting each {name} from {start} to {end}"),
            span => Ok(span),
        }
    });
    Ok(Arc::new(spans.collect::<Result<Int64Array>>()?))
}

fn sum_types(given: &[DataType]) -> Option<(Vec<DataType>, DataType)> {
    let (start, step) = match given {
        [DataType::Date32, days] if days.is_integer() => (DataType::Date32, DataType::Int32),
        [start, DataType::Interval(_) | DataType::Null] => {
            let is_timestamp = matches!(start, DataType::Timestamp(..));
            let start = if is_timestamp {
                start.clone()
            } else {
                dated(start).map(|_| TIMESTAMP)?
            };
            (start, DataType::Interval(IntervalUnit::MonthDayNano))
        }
        _ => return None,
    };
    Some((vec![start.clone(), step], start))
}

fn sum(_: &str, args: &[ArrayRef]) -> Result<ArrayRef> {
    if *args[0].data_type() != DataType::Date32 {
        return Ok(add(&args[0], &args[1])?);
    }
    let days = add(&cast(&args[0], &DataType::Int32)?, &args[1])?;
    Ok(cast(&days, &DataType::Date32)?)
}
