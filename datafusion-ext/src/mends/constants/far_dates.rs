//! Date functions on years that nanoseconds do not hold, such as 9999.
//!
//! `date_trunc` fails on them (apache/datafusion#25432), and `date_bin` returns null. The calendar
//! repeats every 400 years, so such a value is moved near 1970 and its result is moved back.

use std::sync::Arc;

use arrow::array::timezone::Tz;
use arrow::array::{ArrayRef, AsArray, BooleanArray, Int64Array};
use arrow::compute::kernels::numeric::{add, sub};
use arrow::compute::kernels::zip::zip;
use arrow::compute::{cast as cast_array, nullif};
use arrow::datatypes::DataType::{Date32, Date64, Duration, Float64, Int64, Timestamp};
use arrow::datatypes::Int64Type;
use arrow::datatypes::TimeUnit::{Microsecond, Nanosecond};
use datafusion::common::{Result, ScalarValue, not_impl_err};
use datafusion::logical_expr::{ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, cast, lit};

use super::microseconds::in_micros_beside_now;
use super::operands::compared;
use super::ticks::{DAY, SECOND, in_nanos, offset, tick};
use crate::mends::rewriting::Inputs;

/// 400 years, which are also whole weeks.
const CYCLE: i128 = 146_097 * DAY;
const MONTHS_IN_CYCLE: i32 = 4_800;
/// How far from 1970 a value and its result are sure to fit in nanoseconds.
const NEAR: i128 = 280 * 365 * DAY;

/// Calls `date_trunc` or `date_bin`, whose second argument is the timestamp.
pub(super) fn invoke(stock: &ScalarUDF, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
    let data_type = args.args.get(1).map(ColumnarValue::data_type);
    let Some(data_type @ Timestamp(unit, _)) = &data_type else {
        return stock.invoke_with_args(args);
    };
    let tick = tick(data_type).unwrap_or(1);
    let values = match &args.args[1] {
        ColumnarValue::Array(values) => Arc::clone(values),
        ColumnarValue::Scalar(value) => value.to_array()?,
    };
    let ticks = cast_array(&values, &Int64)?;
    let ticks = ticks.as_primitive::<Int64Type>();
    let near = (NEAR / tick) as u64;
    let is_far = |ticks: i64| ticks.unsigned_abs() > near;
    if *unit == Nanosecond || !ticks.values().iter().copied().any(is_far) {
        return stock.invoke_with_args(args);
    }

    let call = |values: ArrayRef| -> Result<ArrayRef> {
        let (mut args, rows) = (args.clone(), values.len());
        args.args[1] = ColumnarValue::Array(values);
        let results = stock.inner().invoke_with_args(args)?.into_array(rows)?;
        Ok(cast_array(&results, &Int64)?)
    };
    let (period, zone) = match (stock.name(), data_type) {
        ("date_bin", _) => (bin_period(&args.args[0], tick)?, None),
        (_, Timestamp(_, Some(zone))) => (CYCLE / tick, Some(zone.parse::<Tz>()?)),
        _ => (CYCLE / tick, None),
    };
    // No zone changes its offset that far away, so the local time can stand for the instant.
    let shifts: Int64Array = ticks.unary(|ticks| {
        let offset = zone.map_or(0, |zone| offset(zone, i128::from(ticks) * tick));
        let cycles = (i128::from(ticks) + period / 2).div_euclid(period);
        (cycles * period - offset / tick) as i64
    });
    let moved = cast_array(&sub(ticks, &shifts)?, &Timestamp(*unit, None))?;
    let of_far = add(&call(moved)?, &shifts)?;
    let far = BooleanArray::from_unary(ticks, is_far);
    let of_near = call(nullif(&values, &far)?)?;
    Ok(cast_array(&zip(&far, &of_far, &of_near)?, data_type)?.into())
}

/// A number of ticks that is whole bins.
fn bin_period(stride: &ColumnarValue, tick: i128) -> Result<i128> {
    let ColumnarValue::Scalar(stride) = stride else {
        return Ok(1); // DataFusion refuses it
    };
    match stride {
        ScalarValue::IntervalMonthDayNano(Some(it)) if it.months != 0 => {
            match MONTHS_IN_CYCLE % it.months {
                0 => Ok(CYCLE / tick),
                _ => not_impl_err!("date_bin by {} months in so distant a year", it.months),
            }
        }
        other => {
            let nanos = in_nanos(other).unwrap_or(1).abs().max(1);
            Ok(nanos / if nanos % tick == 0 { tick } else { 1 })
        }
    }
}

/// Where `expr` only reads a timestamp, gives it one that holds any year. Returns whether it did.
pub(super) fn read_in_any_year(expr: &mut Expr, inputs: &Inputs) -> bool {
    if let Some(seconds) = seconds_of_duration(expr, inputs) {
        *expr = seconds;
        return true;
    }
    let takes_part = matches!(expr, Expr::ScalarFunction(call) if call.name() == "date_part");
    let read = match expr {
        Expr::Cast(it) => match it.field.data_type() {
            Timestamp(Nanosecond, _) => None,
            Date32 | Date64 | Timestamp(..) => Some(&mut *it.expr),
            other => other.is_string().then_some(&mut *it.expr),
        },
        Expr::IsNull(value) | Expr::IsNotNull(value) => Some(&mut **value),
        Expr::ScalarFunction(call) => match call.func.name() {
            "date_part" => call.args.get_mut(1),
            "to_char" | "to_date" | "to_unixtime" => call.args.first_mut(),
            _ => None,
        },
        Expr::AggregateFunction(call) if call.func.name() == "count" => {
            call.params.args.first_mut()
        }
        other => return compare_with_any_year(other, inputs),
    };
    // A duration is printed with the digits of its unit.
    let keeps_value = |it: &Expr| takes_part || matches!(inputs.type_of(it), Some(Timestamp(..)));
    let Some(value) = read else {
        return false;
    };
    let Some(micros) = in_micros_beside_now(value, inputs).filter(keeps_value) else {
        return false;
    };
    *value = micros;
    true
}

/// The value, if `expr` extracts the part `name` from one.
fn part_of<'a>(expr: &'a mut Expr, names: &[&str]) -> Option<&'a mut Expr> {
    let Expr::ScalarFunction(call) = expr else {
        return None;
    };
    let ("date_part", [part, value]) = (call.func.name(), &mut call.args[..]) else {
        return None;
    };
    let part = part.as_literal()?.try_as_str()??.trim_matches(['\'', '"']);
    let is_named = names.iter().any(|name| name.eq_ignore_ascii_case(part));
    is_named.then_some(value)
}

/// DataFusion counts the seconds of a duration in 32 bits, and gives null past 68 years.
fn seconds_of_duration(expr: &mut Expr, inputs: &Inputs) -> Option<Expr> {
    let span = part_of(expr, &["epoch"])?;
    let span = in_micros_beside_now(span, inputs).unwrap_or_else(|| span.clone());
    let data_type @ Duration(_) = inputs.type_of(&span)? else {
        return None;
    };
    let per_second = (SECOND / tick(&data_type)?) as f64;
    Some(cast(cast(span, Int64), Float64) / lit(per_second))
}

/// DataFusion turns a test of the year into a range of timestamps, and an end that nanoseconds do
/// not hold into null (apache/datafusion#25135).
fn compare_with_any_year(expr: &mut Expr, inputs: &Inputs) -> bool {
    let operands = compared(expr);
    let is_far_year = |operand: &Expr| {
        let year = operand.as_literal().map(|it| it.cast_to(&Int64));
        matches!(year, Some(Ok(ScalarValue::Int64(Some(year)))) if !(1679..2261).contains(&year))
    };
    if !operands.iter().any(|it| is_far_year(it)) {
        return false;
    }
    let mut changed = false;
    for operand in operands {
        let year = match operand {
            Expr::Cast(it) => &mut *it.expr,
            other => other,
        };
        if let Some(value) = part_of(year, &["y", "yr", "yrs", "year", "years"])
            && let Some(Timestamp(Nanosecond, zone)) = inputs.type_of(value)
        {
            *value = cast(std::mem::take(value), Timestamp(Microsecond, zone));
            changed = true;
        }
    }
    changed
}
