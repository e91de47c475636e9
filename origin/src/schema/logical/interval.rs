//! Parquet's INTERVAL: months, days and milliseconds, each in four little-endian bytes.
//! The parquet crate drops the months as it reads, and cannot write all three.

use arrow::array::{FixedSizeBinaryArray, IntervalMonthDayNanoArray};
use arrow::datatypes::{DataType, IntervalMonthDayNano};
use arrow::error::{ArrowError, Result};

pub(crate) const STORED: DataType = DataType::FixedSizeBinary(12);

const NANOS_PER_MILLI: i64 = 1_000_000;

pub(super) fn decode(stored: &FixedSizeBinaryArray) -> IntervalMonthDayNanoArray {
    let interval = |bytes: &[u8]| match bytes.as_chunks().0 {
        // The format has no sign, but some writers give months and days one.
        [months, days, millis] => Some(IntervalMonthDayNano::new(
            i32::from_le_bytes(*months),
            i32::from_le_bytes(*days),
            i64::from(u32::from_le_bytes(*millis)) * NANOS_PER_MILLI,
        )),
        _ => None,
    };
    stored.iter().map(|bytes| interval(bytes?)).collect()
}

pub(crate) fn encode(intervals: &IntervalMonthDayNanoArray) -> Result<FixedSizeBinaryArray> {
    let stored = intervals.iter().map(|it| it.map(bytes).transpose());
    let stored = stored.collect::<Result<Vec<_>>>()?;
    FixedSizeBinaryArray::try_from_sparse_iter_with_size(stored.into_iter(), 12)
}

fn bytes(interval: IntervalMonthDayNano) -> Result<[u8; 12]> {
    let refuse = |what| ArrowError::CastError(format!("Parquet cannot store an interval {what}"));
    if interval.nanoseconds % NANOS_PER_MILLI != 0 {
        return Err(refuse("with a fraction of a millisecond"));
    }
    let millis = interval.nanoseconds / NANOS_PER_MILLI;
    let parts = [interval.months.into(), interval.days.into(), millis];
    let mut bytes = [0; 12];
    for (place, part) in bytes.as_chunks_mut::<4>().0.iter_mut().zip(parts) {
        let part = u32::try_from(part)
            .map_err(|_| refuse("with a negative part, or with more than 1,193 hours"))?;
        *place = part.to_le_bytes();
    }
    Ok(bytes)
}
