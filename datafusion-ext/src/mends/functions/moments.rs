//! Reads dates, times and timestamps of any unit as one type.

use arrow::array::timezone::Tz;
use arrow::array::{Array, AsArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Int64Type, TimeUnit};
use chrono::{DateTime, FixedOffset};
use datafusion::common::{Result, exec_datafusion_err};

/// A date is its midnight, and a time is on 1970-01-01. With no time zone, the offset is 0.
pub(super) type Moment = DateTime<FixedOffset>;

pub(super) const TIMESTAMP: DataType = DataType::Timestamp(TimeUnit::Microsecond, None);

/// The type in which [`moments`] reads a date or a timestamp. Text is taken as a timestamp.
pub(super) fn dated(given: &DataType) -> Option<DataType> {
    match given {
        DataType::Date32 | DataType::Date64 | DataType::Timestamp(..) => Some(given.clone()),
        _ => text(given).map(|_| TIMESTAMP),
    }
}

/// Like [`dated`], and for a time of day too.
pub(super) fn timed(given: &DataType) -> Option<DataType> {
    match given {
        DataType::Time32(_) | DataType::Time64(_) => Some(DataType::Time64(TimeUnit::Nanosecond)),
        _ => dated(given),
    }
}

pub(super) fn text(given: &DataType) -> Option<DataType> {
    (given.is_string() || given.is_null()).then_some(DataType::Utf8View)
}

pub(super) fn per_second(unit: TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => 1,
        TimeUnit::Millisecond => 1_000,
        TimeUnit::Microsecond => 1_000_000,
        TimeUnit::Nanosecond => 1_000_000_000,
    }
}

pub(super) fn moments(array: &dyn Array) -> Result<Vec<Option<Moment>>> {
    let (seconds, parts, zone) = match array.data_type() {
        DataType::Timestamp(unit, zone) => (1, per_second(*unit), zone.as_deref()),
        DataType::Time64(unit) => (1, per_second(*unit), None),
        DataType::Date64 => (1, 1_000, None),
        _ => (86_400, 1, None),
    };
    let zone = zone.map(str::parse::<Tz>).transpose()?;
    let moment = |count: i64| {
        let nanoseconds = count.rem_euclid(parts) * (1_000_000_000 / parts);
        let utc = DateTime::from_timestamp(count.div_euclid(parts) * seconds, nanoseconds as u32)
            // Near the ends of chrono's range, adding a zone's offset would panic.
            .filter(|utc| utc.timestamp().abs() < 8_000_000_000_000)
            .ok_or_else(|| {
                exec_datafusion_err!("the {} {count} is out of range", array.data_type())
            })?;
        Ok(zone.map_or_else(
            || utc.fixed_offset(),
            |it| utc.with_timezone(&it).fixed_offset(),
        ))
    };
    let counts = cast(array, &DataType::Int64)?;
    let counts = counts.as_primitive::<Int64Type>().iter();
    counts.map(|count| count.map(moment).transpose()).collect()
}
