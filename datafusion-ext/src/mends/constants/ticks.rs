//! Dates, times and spans as numbers of nanoseconds, in 128 bits so that every one fits.

use std::sync::{Arc, LazyLock};

use arrow::array::timezone::Tz;
use arrow::array::{Array, AsArray, Decimal128Array};
use arrow::compute::cast;
use arrow::datatypes::{
    DataType, Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType, IntervalUnit, TimeUnit,
};
use chrono::{DateTime, Offset, TimeZone};
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::logical_expr::{ColumnarValue, ScalarUDF};

use crate::mends::internal::Internal;

pub(super) const SECOND: i128 = 1_000_000_000;
pub(super) const DAY: i128 = 86_400 * SECOND;
const NANOSECONDS: DataType = DataType::Decimal128(38, 0);

pub(super) static IN_NANOSECONDS: LazyLock<Arc<ScalarUDF>> = LazyLock::new(|| {
    Internal::function("in_nanoseconds", NANOSECONDS, |value| match value {
        ColumnarValue::Array(values) => Ok(ColumnarValue::Array(Arc::new(all_in_nanos(values)?))),
        ColumnarValue::Scalar(value) => {
            Ok(ScalarValue::try_from_array(&all_in_nanos(&value.to_array()?)?, 0)?.into())
        }
    })
});

/// The nanoseconds from one value of a type to the next.
pub(super) fn tick(data_type: &DataType) -> Option<i128> {
    use DataType::{Date32, Date64, Duration, Time32, Time64, Timestamp};
    let unit = match data_type {
        Date32 => return Some(DAY),
        Date64 => &TimeUnit::Millisecond,
        Timestamp(unit, _) | Duration(unit) | Time32(unit) | Time64(unit) => unit,
        _ => return None,
    };
    Some(match unit {
        TimeUnit::Second => SECOND,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    })
}

/// The integer type that holds the ticks of `data_type`.
pub(super) fn counter(data_type: &DataType) -> DataType {
    match data_type.primitive_width() {
        Some(4) => DataType::Int32,
        _ => DataType::Int64,
    }
}

/// How far the clocks of `zone` are ahead of UTC at an instant, both in nanoseconds.
pub(super) fn offset(zone: Tz, instant: i128) -> i128 {
    let instant = DateTime::from_timestamp((instant / SECOND) as i64, 0).unwrap_or_default();
    let offset = zone.offset_from_utc_datetime(&instant.naive_utc());
    i128::from(offset.fix().local_minus_utc()) * SECOND
}

/// `None` for a null, and for what is no date, time or span.
pub(crate) fn in_nanos(value: &ScalarValue) -> Option<i128> {
    all_in_nanos(&value.to_array().ok()?).ok()?.iter().next()?
}

/// A month counts as 30 days, as it does in PostgreSQL and DuckDB.
fn all_in_nanos(values: &dyn Array) -> Result<Decimal128Array> {
    let nanos: Decimal128Array = match (values.data_type(), tick(values.data_type())) {
        (DataType::Interval(_), _) => {
            let length = |span: IntervalMonthDayNano| {
                let days = i128::from(span.months) * 30 + i128::from(span.days);
                days * DAY + i128::from(span.nanoseconds)
            };
            let spans = cast(values, &DataType::Interval(IntervalUnit::MonthDayNano))?;
            (spans.as_primitive::<IntervalMonthDayNanoType>()).unary(length)
        }
        (data_type, Some(tick)) => {
            let ticks = cast(&cast(values, &counter(data_type))?, &DataType::Int64)?;
            (ticks.as_primitive::<Int64Type>()).unary(|ticks| i128::from(ticks) * tick)
        }
        (other, None) => return exec_err!("{other} is not a date, a time or a span of time"),
    };
    Ok(nanos.with_data_type(NANOSECONDS))
}
