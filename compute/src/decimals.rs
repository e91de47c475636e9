//! Arithmetic on 128-bit decimals whose values fit in 64 bits, as nearly all do.
//!
//! Such a sum or product takes one multiplication, and has at most 38 digits, so it needs no check.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Datum, Decimal128Array};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, Decimal128Type};

use crate::lanes::fit_in;

/// An operation on two numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Arithmetic {
    /// `+`
    Add,
    /// `-`
    Subtract,
    /// `*`
    Multiply,
}

/// What Arrow's kernel returns, which must be of the type `result`.
/// `None` if a value is too wide, or the operands are of another kind.
pub fn narrow_decimals(
    operation: Arithmetic,
    left: &dyn Datum,
    right: &dyn Datum,
    result: &DataType,
) -> Option<ArrayRef> {
    let DataType::Decimal128(_, scale) = *result else {
        return None;
    };
    let (left, right) = (Operand::of(left)?, Operand::of(right)?);
    let factor = |operand: &Operand<'_>| {
        let places = i32::from(scale) - i32::from(operand.values.scale());
        10_i64.checked_pow(places.try_into().ok()?).map(i128::from)
    };
    let values = match (operation, factor(&left), factor(&right)) {
        (Arithmetic::Multiply, ..) => combine(&left, &right, |a, b| a * b),
        (Arithmetic::Add, Some(1), Some(1)) => combine(&left, &right, |a, b| a + b),
        (Arithmetic::Subtract, Some(1), Some(1)) => combine(&left, &right, |a, b| a - b),
        (Arithmetic::Add, x, y) => rescaled(&left, x?, &right, y?),
        (Arithmetic::Subtract, x, y) => rescaled(&left, x?, &right, -y?),
    }?;
    let nulls = NullBuffer::union(left.values.nulls(), right.values.nulls());
    let array = Decimal128Array::new(values.into(), nulls);
    Some(Arc::new(array.with_data_type(result.clone())))
}

struct Operand<'a> {
    values: &'a Decimal128Array,
    constant: Option<i128>,
}

impl<'a> Operand<'a> {
    fn of(datum: &'a dyn Datum) -> Option<Self> {
        let (values, is_constant) = datum.get();
        let values = values.as_primitive_opt::<Decimal128Type>()?;
        let constant = match is_constant {
            true if values.nulls().is_some() => return None,
            true => Some(*values.values().first()?),
            false => None,
        };
        Some(Self { values, constant })
    }
}

fn rescaled(left: &Operand<'_>, x: i128, right: &Operand<'_>, y: i128) -> Option<Vec<i128>> {
    let (x, y) = (x as i64, y as i64);
    combine(left, right, |a, b| a * i128::from(x) + b * i128::from(y))
}

#[inline(always)]
fn combine(
    left: &Operand<'_>,
    right: &Operand<'_>,
    operation: impl Fn(i128, i128) -> i128,
) -> Option<Vec<i128>> {
    if !fit_in(left.values.values(), 64) || !fit_in(right.values.values(), 64) {
        return None;
    }
    let apply = |a: i128, b: i128| operation((a as i64).into(), (b as i64).into());
    let (lefts, rights) = (left.values.values(), right.values.values());
    let values = match (left.constant, right.constant) {
        (Some(a), None) => rights.iter().map(|&b| apply(a, b)).collect(),
        (None, Some(b)) => lefts.iter().map(|&a| apply(a, b)).collect(),
        _ if lefts.len() != rights.len() => return None,
        _ => (lefts.iter().zip(rights.iter()))
            .map(|(&a, &b)| apply(a, b))
            .collect(),
    };
    Some(values)
}
