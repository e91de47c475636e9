//! Integers, decimals, times and floats as `base + code * stride`.
//!
//! That sum is the value's key, or for floats that are short decimals, its digits. Either way a
//! larger code never means a smaller value.

use std::sync::Arc;

use arrow::{
    array::{ArrayRef, PrimitiveArray, downcast_primitive},
    buffer::{Buffer, NullBuffer, ScalarBuffer},
    datatypes::{DataType, i256},
};

use super::codes::Codes;
use super::floats::{Digits, Scale};
use super::native::{Native, flip32, flip64};
use super::pack::Packing;
use crate::base::error::{Result, StoreError, ensure};
use crate::base::wire::{Reader, Writer};
use crate::selection::Selection;
use crate::simd::Simd;

const NO_SCALE: u8 = u8::MAX;

pub(crate) struct Numbers {
    native: Native,
    pub base: i128,
    pub stride: u64,
    pub scale: Option<Scale>,
    /// The rows whose codes mean nothing, in order, and their keys.
    exception_rows: ScalarBuffer<u16>,
    exception_keys: ScalarBuffer<i64>,
    pub codes: Codes,
}

/// A block's numbers, ready to be written.
pub(crate) struct NumbersDraft {
    base: i64,
    stride: u64,
    exponent: u8,
    exception_rows: Vec<u16>,
    exception_keys: Vec<i64>,
    codes: Vec<u64>,
}

fn greatest_common_divisor(mut a: u64, mut b: u64) -> u64 {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a
}

/// Divides the codes by their greatest common divisor, and returns it.
fn divide_by_common_divisor(codes: &mut [u64]) -> u64 {
    let mut divisor = codes.iter().copied().find(|&code| code != 0).unwrap_or(1);
    let mut checked = 0;
    while divisor > 1 {
        // Multiplying by the odd part's inverse modulo 2^64 divides a multiple exactly, and sends
        // any other number past the largest quotient.
        let (twos, largest) = (divisor.trailing_zeros(), u64::MAX / divisor);
        let odd = divisor >> twos;
        let inverse = (0..5).fold(odd, |inverse, _| {
            inverse.wrapping_mul(2u64.wrapping_sub(odd.wrapping_mul(inverse)))
        });
        let quotient = |code: u64| code.wrapping_mul(inverse).rotate_right(twos);
        let Some(offset) = codes[checked..]
            .iter()
            .position(|&code| quotient(code) > largest)
        else {
            codes.iter_mut().for_each(|code| *code = quotient(*code));
            break;
        };
        checked += offset;
        divisor = greatest_common_divisor(divisor, codes[checked]);
    }
    divisor
}

impl NumbersDraft {
    /// Gives up on floats that would shrink too little to be worth decoding.
    pub fn new(native: Native, keys: Vec<i64>) -> Option<Self> {
        if !native.is_float() {
            return Some(Self::of_integers(keys));
        }
        let worthwhile = keys.len() * if native == Native::F32 { 4 } else { 8 } * 7 / 8;
        let as_digits = Digits::find(native, &keys).map(|found| Self {
            exponent: found.scale.exponent,
            exception_keys: found
                .exceptions
                .iter()
                .map(|&row| keys[usize::from(row)])
                .collect(),
            exception_rows: found.exceptions,
            ..Self::of_integers(found.digits)
        });
        let drafts = as_digits.into_iter().chain([Self::of_integers(keys)]);
        let sized = drafts.map(|draft| {
            (
                Packing::choose(&draft.codes).bytes + draft.exception_rows.len() * 10,
                draft,
            )
        });
        let (bytes, draft) = sized.min_by_key(|(bytes, _)| *bytes)?;
        (bytes <= worthwhile).then_some(draft)
    }

    fn of_integers(integers: Vec<i64>) -> Self {
        let base = Simd::best().run(
            #[inline(always)]
            || {
                integers
                    .iter()
                    .fold(i64::MAX, |min, &integer| min.min(integer))
            },
        );
        let mut codes: Vec<u64> = integers
            .into_iter()
            .map(|n| n.wrapping_sub(base) as u64)
            .collect();
        let stride = divide_by_common_divisor(&mut codes);
        let (exception_rows, exception_keys) = Default::default();
        Self {
            base,
            stride,
            exponent: NO_SCALE,
            exception_rows,
            exception_keys,
            codes,
        }
    }

    pub fn write(&self, out: &mut Writer) {
        out.u64(self.base as u64);
        out.u64(self.stride);
        out.u8(self.exponent);
        if self.exponent != NO_SCALE {
            out.buffer(&self.exception_rows);
            out.buffer(&self.exception_keys);
        }
        Packing::choose(&self.codes).write(out);
    }
}

impl Numbers {
    pub fn read(reader: &mut Reader, native: Native, rows: usize) -> Result<Self> {
        let (base, stride, exponent) = (reader.u64()? as i64, reader.u64()?, reader.u8()?);
        let scale = Scale::new(native, exponent);
        ensure(
            scale.is_some() || exponent == NO_SCALE,
            "numbers have an unknown scale",
        )?;
        let (exception_rows, exception_keys): (ScalarBuffer<u16>, ScalarBuffer<i64>) = match scale {
            Some(_) => (reader.values()?, reader.values()?),
            None => Default::default(),
        };
        ensure(
            exception_rows.len() == exception_keys.len()
                && exception_rows.is_sorted_by(|a, b| a < b)
                && exception_rows
                    .last()
                    .is_none_or(|&row| usize::from(row) < rows),
            "exceptions do not fit their block",
        )?;
        let codes = Codes::read(reader, rows)?;
        let last = codes
            .max
            .checked_mul(stride)
            .and_then(|span| base.checked_add_unsigned(span));
        ensure(stride > 0 && last.is_some(), "numbers overflow")?;
        let base = i128::from(base) + native.bias();
        Ok(Self {
            native,
            base,
            stride,
            scale,
            exception_rows,
            exception_keys,
            codes,
        })
    }

    /// The key of the value that a code stands for.
    #[inline]
    pub fn key(&self, code: u64) -> i128 {
        let sum = self.base + i128::from(code.wrapping_mul(self.stride));
        self.scale.map_or(sum, |scale| scale.key(sum as i64).into())
    }

    pub fn exceptions(&self) -> impl ExactSizeIterator<Item = (usize, i64)> {
        let rows = self.exception_rows.iter().map(|&row| usize::from(row));
        rows.zip(self.exception_keys.iter().copied())
    }

    pub fn decode(
        &self,
        simd: Simd,
        data_type: &DataType,
        selection: &Selection,
        nulls: Option<NullBuffer>,
    ) -> Result<ArrayRef> {
        let (base, stride) = (self.base as i64, self.stride as i64);
        let values = if self.native.is_float() {
            self.floats(simd, selection, move |code| {
                base.wrapping_add((code as i64).wrapping_mul(stride))
            })
        } else if stride == 1 {
            self.integers(simd, selection, move |code| base.wrapping_add(code as i64))
        } else {
            self.integers(simd, selection, move |code| {
                base.wrapping_add((code as i64).wrapping_mul(stride))
            })
        };
        macro_rules! array {
            ($primitive:ty) => {{
                let array = PrimitiveArray::<$primitive>::try_new(values.into(), nulls)?;
                Ok(Arc::new(array.with_data_type(data_type.clone())))
            }};
        }
        downcast_primitive! {
            data_type => (array),
            _ => Err(StoreError::damaged("numbers in a column of another type")),
        }
    }

    fn integers(
        &self,
        simd: Simd,
        selection: &Selection,
        sum: impl Fn(u64) -> i64 + Copy,
    ) -> Buffer {
        let codes = &self.codes;
        match self.native {
            Native::I8 | Native::U8 => {
                Buffer::from_vec::<i8>(codes.map(simd, selection, move |code| sum(code) as i8))
            }
            Native::I16 | Native::U16 => {
                Buffer::from_vec::<i16>(codes.map(simd, selection, move |code| sum(code) as i16))
            }
            Native::I32 | Native::U32 => {
                Buffer::from_vec::<i32>(codes.map(simd, selection, move |code| sum(code) as i32))
            }
            Native::I128 => Buffer::from_vec::<i128>(
                codes.map(simd, selection, move |code| [sum(code), sum(code) >> 63]),
            ),
            Native::I256 => Buffer::from_vec::<i256>(codes.map(simd, selection, move |code| {
                let sign = sum(code) >> 63;
                [sum(code), sign, sign, sign]
            })),
            _ => Buffer::from_vec::<i64>(codes.map(simd, selection, sum)),
        }
    }

    /// Floats are handled as their bits, so that no NaN's payload is touched.
    fn floats(&self, simd: Simd, selection: &Selection, sum: impl Fn(u64) -> i64 + Copy) -> Buffer {
        let codes = &self.codes;
        let divisor = self.scale.map(|scale| scale.divisor);
        if self.native == Native::F32 {
            let mut bits: Vec<i32> = match divisor {
                Some(divisor) => codes.map(simd, selection, move |code| {
                    (sum(code) as f64 / divisor) as f32
                }),
                None => codes.map(simd, selection, move |code| flip32(sum(code) as i32)),
            };
            self.patch(selection, |index, key| bits[index] = flip32(key as i32));
            return Buffer::from_vec(bits);
        }
        let mut bits: Vec<i64> = match divisor {
            Some(1.0) => codes.map(simd, selection, move |code| sum(code) as f64),
            Some(divisor) => codes.map(simd, selection, move |code| sum(code) as f64 / divisor),
            None => codes.map(simd, selection, move |code| flip64(sum(code))),
        };
        self.patch(selection, |index, key| bits[index] = flip64(key));
        Buffer::from_vec(bits)
    }

    /// Calls `set` for each chosen exception, with its place among the chosen rows.
    fn patch(&self, selection: &Selection, mut set: impl FnMut(usize, i64)) {
        if selection.is_all() {
            return self.exceptions().for_each(|(row, key)| set(row, key));
        }
        let Some(words) = selection.words() else {
            return;
        };
        let (mut counted_words, mut before) = (0, 0);
        for (row, key) in self.exceptions() {
            let (word, bit) = (words[row / 64], 1 << (row % 64));
            if word & bit != 0 {
                before += crate::base::bits::count_ones(&words[counted_words..row / 64]);
                counted_words = row / 64;
                set(before + (word & (bit - 1)).count_ones() as usize, key);
            }
        }
    }
}
