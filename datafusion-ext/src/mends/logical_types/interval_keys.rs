//! Numbers that order intervals by length, with a month of 30 days and a day of 24 hours.

use std::sync::{Arc, LazyLock};

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Decimal128Type, Decimal256Type, IntervalMonthDayNano,
    IntervalMonthDayNanoType as Interval, i256,
};
use datafusion::logical_expr::{ColumnarValue, Expr, ScalarUDF, Volatility, cast, create_udf};

const NANOS_PER_DAY: i128 = 86_400_000_000_000;

static FUNCTIONS: LazyLock<[Arc<ScalarUDF>; 3]> = LazyLock::new(|| {
    let (length, key) = (DataType::Decimal128(38, 0), DataType::Decimal256(76, 0));
    [
        unary::<Interval, Decimal128Type>(
            "interval_nanoseconds",
            Interval::DATA_TYPE,
            length,
            nanos,
        ),
        unary::<Interval, Decimal256Type>(
            "interval_to_key",
            Interval::DATA_TYPE,
            key.clone(),
            pack,
        ),
        unary::<Decimal256Type, Interval>("interval_from_key", key, Interval::DATA_TYPE, unpack),
    ]
});

pub(super) fn functions() -> [Arc<ScalarUDF>; 3] {
    FUNCTIONS.clone()
}

/// Equal for intervals of equal length.
pub(super) fn length(interval: Expr) -> Expr {
    FUNCTIONS[0].call(vec![cast(interval, Interval::DATA_TYPE)])
}

/// Sorts as [`length`] does, and holds the interval too.
pub(super) fn to_key(interval: Expr) -> Expr {
    FUNCTIONS[1].call(vec![cast(interval, Interval::DATA_TYPE)])
}

pub(super) fn from_key(key: Expr) -> Expr {
    FUNCTIONS[2].call(vec![key])
}

fn nanos(interval: IntervalMonthDayNano) -> i128 {
    let days = i128::from(interval.months) * 30 + i128::from(interval.days);
    days * NANOS_PER_DAY + i128::from(interval.nanoseconds)
}

/// The length, the months and the days are enough to find the rest.
fn pack(interval: IntervalMonthDayNano) -> i256 {
    let parts = u128::from(interval.months as u32) << 32 | u128::from(interval.days as u32);
    i256::from_parts(parts, nanos(interval))
}

fn unpack(key: i256) -> IntervalMonthDayNano {
    let (parts, length) = key.to_parts();
    let (months, days) = ((parts >> 32) as i32, parts as i32);
    let rest = length.wrapping_sub(nanos(IntervalMonthDayNano::new(months, days, 0)));
    IntervalMonthDayNano::new(months, days, rest as i64)
}

fn unary<In: ArrowPrimitiveType, Out: ArrowPrimitiveType>(
    name: &str,
    from: DataType,
    to: DataType,
    each: fn(In::Native) -> Out::Native,
) -> Arc<ScalarUDF> {
    let returns = to.clone();
    let run = move |arguments: &[ColumnarValue]| {
        let arrays = ColumnarValue::values_to_arrays(arguments)?;
        let values = arrays[0].as_primitive::<In>().unary::<_, Out>(each);
        Ok((Arc::new(values.with_data_type(to.clone())) as ArrayRef).into())
    };
    Arc::new(create_udf(
        name,
        vec![from],
        returns,
        Volatility::Immutable,
        Arc::new(run),
    ))
}
