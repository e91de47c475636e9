//! Running totals that know when they have overflowed.
//!
//! A total wraps around, and counts how often in its *carry*: up one past the greatest value, down
//! one past the least. It is exact whenever the carry is zero. So only the final total has to fit,
//! and the outcome does not depend on the order of the rows or on how nodes share them.

use std::any::Any;
use std::collections::HashMap;
use std::fmt::Debug;
use std::hash::Hash;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, ArrowNativeTypeOp, ArrowPrimitiveType, AsArray, BooleanArray, Int64Array,
    ListArray, PrimitiveArray,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::{
    DataType, Decimal32Type, Decimal64Type, Decimal128Type, Decimal256Type, DecimalType, Field,
    Int64Type,
};
use arrow::error::ArrowError;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Accumulator, EmitTo, GroupsAccumulator};
use datafusion::physical_expr::NullState;

/// The precision and scale of a decimal type.
pub(crate) fn digits(data_type: &DataType) -> Option<(i32, i32)> {
    use DataType::{Decimal32, Decimal64, Decimal128, Decimal256};
    match *data_type {
        Decimal32(p, s) | Decimal64(p, s) | Decimal128(p, s) | Decimal256(p, s) => {
            Some((p.into(), s.into()))
        }
        _ => None,
    }
}

/// Fails if `values` are decimals, and one has more digits than their type.
pub(super) fn check_digits(values: &dyn Array) -> Result<(), ArrowError> {
    fn fit<T: DecimalType>(values: &dyn Array, precision: u8) -> bool {
        let values = values.as_primitive::<T>();
        let fits = |value| T::is_valid_decimal_precision(value, precision);
        values.values().iter().copied().all(fits) || values.iter().flatten().all(fits)
    }
    let fit = match *values.data_type() {
        DataType::Decimal32(precision, _) => fit::<Decimal32Type>(values, precision),
        DataType::Decimal64(precision, _) => fit::<Decimal64Type>(values, precision),
        DataType::Decimal128(precision, _) => fit::<Decimal128Type>(values, precision),
        DataType::Decimal256(precision, _) => fit::<Decimal256Type>(values, precision),
        _ => true,
    };
    fit.then_some(())
        .ok_or_else(|| overflow("result", values.data_type()))
}

fn overflow(what: &str, data_type: &DataType) -> ArrowError {
    ArrowError::ArithmeticOverflow(format!("the {what} does not fit in {data_type}"))
}

/// Adds `value` to `total`, and returns what that carries.
#[inline(always)]
fn add<N: ArrowNativeTypeOp>(total: &mut N, value: N) -> i64 {
    let wraps = total.add_checked(value).is_err();
    *total = total.add_wrapping(value);
    if wraps { sign(value) } else { 0 }
}

fn sign<N: ArrowNativeTypeOp>(value: N) -> i64 {
    if value.is_lt(N::ZERO) { -1 } else { 1 }
}

/// The sum of 64-bit integers that are all too small to overflow, found with no check on each.
fn sum_of_small<N: Copy + 'static>(values: &dyn Array) -> Option<N> {
    let values = values.as_primitive_opt::<Int64Type>()?.values();
    let add = |(sum, bits): (i64, i64), &it: &i64| (sum.wrapping_add(it), bits | (it ^ (it >> 63)));
    let (sum, bits) = values.iter().fold((0, 0), add);
    let fits = bits
        .checked_add(1)?
        .checked_mul(values.len() as i64)
        .is_some();
    (&sum as &dyn Any).downcast_ref().copied().filter(|_| fits)
}

/// The sum of one group, or of a window's frame.
#[derive(Debug)]
pub(super) struct Total<T: ArrowPrimitiveType> {
    data_type: DataType,
    total: T::Native,
    carry: i64,
    rows: usize,
    /// For `DISTINCT`, how often each value is among the rows.
    seen: Option<HashMap<T::Native, usize, datafusion::common::hash_utils::RandomState>>,
}

impl<T: ArrowPrimitiveType<Native: Hash + Eq>> Total<T> {
    pub(super) fn new(data_type: &DataType, distinct: bool) -> Self {
        Self {
            data_type: data_type.clone(),
            total: T::Native::ZERO,
            carry: 0,
            rows: 0,
            seen: distinct.then(HashMap::default),
        }
    }

    fn add_all(&mut self, values: impl Iterator<Item = T::Native>) {
        let (mut total, mut carry) = (self.total, self.carry);
        match &mut self.seen {
            None => values.for_each(|value| carry += add(&mut total, value)),
            Some(seen) => values.for_each(|value| {
                let times = seen.entry(value).or_default();
                *times += 1;
                if *times == 1 {
                    carry += add(&mut total, value);
                }
            }),
        }
        (self.total, self.carry) = (total, carry);
    }

    fn wrapped(&self) -> Result<ScalarValue> {
        ScalarValue::new_primitive::<T>((self.rows > 0).then_some(self.total), &self.data_type)
    }
}

impl<T: ArrowPrimitiveType<Native: Hash + Eq> + Debug> Accumulator for Total<T> {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let values = values[0].as_primitive::<T>();
        self.rows += values.len() - values.null_count();
        match values.nulls() {
            None if self.seen.is_none()
                && let Some(sum) = sum_of_small(values) =>
            {
                self.add_all([sum].into_iter());
            }
            None => self.add_all(values.values().iter().copied()),
            Some(nulls) => self.add_all(nulls.valid_indices().map(|row| values.value(row))),
        }
        Ok(())
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        for value in values[0].as_primitive::<T>().iter().flatten() {
            self.rows = self.rows.saturating_sub(1);
            if let Some(seen) = &mut self.seen
                && let Some(times @ 2..) = seen.remove(&value)
            {
                seen.insert(value, times - 1);
                continue;
            }
            if self.total.sub_checked(value).is_err() {
                self.carry -= sign(value);
            }
            self.total = self.total.sub_wrapping(value);
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let Some(seen) = &self.seen else {
            return Ok(vec![self.wrapped()?, self.carry.into()]);
        };
        let values = PrimitiveArray::<T>::from_iter_values(seen.keys().copied());
        let list = ListArray::try_new(
            Field::new_list_field(self.data_type.clone(), true).into(),
            OffsetBuffer::from_lengths([seen.len()]),
            Arc::new(values.with_data_type(self.data_type.clone())),
            None,
        )?;
        Ok(vec![ScalarValue::List(list.into())])
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        if self.seen.is_some() {
            let mut lists = states[0].as_list::<i32>().iter().flatten();
            return lists.try_for_each(|values| self.update_batch(&[values]));
        }
        let carries = states[1].as_primitive::<Int64Type>();
        self.carry += carries.iter().flatten().sum::<i64>();
        self.update_batch(states)
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        if self.carry != 0 {
            return Err(overflow("sum", &self.data_type).into());
        }
        let total = self.wrapped()?;
        if self.data_type.is_decimal() {
            check_digits(&total.to_array()?)?;
        }
        Ok(total)
    }

    fn size(&self) -> usize {
        let slots = self.seen.as_ref().map_or(0, HashMap::capacity);
        size_of_val(self) + slots * size_of::<(T::Native, usize)>()
    }
}

/// The sums of many groups.
pub(super) struct GroupTotals<T: ArrowPrimitiveType> {
    data_type: DataType,
    totals: Vec<T::Native>,
    /// Reaches only as far as the last group that has wrapped around, so it is nearly always empty.
    carries: Vec<i64>,
    nulls: NullState,
}

impl<T: ArrowPrimitiveType> GroupTotals<T> {
    pub(super) fn new(data_type: &DataType) -> Self {
        Self {
            data_type: data_type.clone(),
            totals: Vec::new(),
            carries: Vec::new(),
            nulls: NullState::new(),
        }
    }

    fn take(&mut self, emit_to: EmitTo) -> (ArrayRef, Vec<i64>) {
        let totals = emit_to.take_needed(&mut self.totals);
        let carries = self.carries.drain(..totals.len().min(self.carries.len()));
        let totals = PrimitiveArray::<T>::new(totals.into(), self.nulls.build(emit_to));
        let totals = totals.with_data_type(self.data_type.clone());
        (Arc::new(totals), carries.collect())
    }
}

#[cold]
fn note_carry(carries: &mut Vec<i64>, group: usize, carry: i64) {
    carries.resize(carries.len().max(group + 1), 0);
    carries[group] += carry;
}

impl<T: ArrowPrimitiveType + Send> GroupsAccumulator for GroupTotals<T> {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        self.totals.resize(group_count, T::Native::ZERO);
        let (totals, carries) = (&mut self.totals[..], &mut self.carries);
        let add_to_group = |group: usize, value| match add(&mut totals[group], value) {
            0 => {}
            carry => note_carry(carries, group, carry),
        };
        let values = values[0].as_primitive::<T>();
        (self.nulls).accumulate(groups, values, filter, group_count, add_to_group);
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], count: usize) -> Result<()> {
        let carries = states[1].as_primitive::<Int64Type>().values();
        for (&group, &carry) in groups.iter().zip(carries).filter(|(_, it)| **it != 0) {
            note_carry(&mut self.carries, group, carry);
        }
        self.update_batch(states, groups, None, count)
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        let (totals, mut carries) = self.take(emit_to);
        carries.resize(totals.len(), 0);
        Ok(vec![totals, Arc::new(Int64Array::from(carries))])
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let values = values[0].as_primitive::<T>();
        let passing = filter.map(|filter| NullBuffer::new(filter.values().clone()));
        let passing = NullBuffer::union(passing.as_ref(), filter.and_then(Array::nulls));
        let nulls = NullBuffer::union(values.nulls(), passing.as_ref());
        let totals = PrimitiveArray::<T>::new(values.values().clone(), nulls);
        Ok(vec![
            Arc::new(totals.with_data_type(self.data_type.clone())),
            Arc::new(Int64Array::from(vec![0; values.len()])),
        ])
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let (totals, carries) = self.take(emit_to);
        if carries.iter().any(|&carry| carry != 0) {
            return Err(overflow("sum", &self.data_type).into());
        }
        check_digits(&totals)?;
        Ok(totals)
    }

    fn size(&self) -> usize {
        let carries = self.carries.capacity() * size_of::<i64>();
        self.totals.capacity() * size_of::<T::Native>() + carries + self.nulls.size()
    }
}
