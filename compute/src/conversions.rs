//! Conversions that cannot fail, without the check that Arrow's kernels make on every row.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Decimal128Array, Float64Array, Int32Array, Int64Array,
};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::DataType;
use hangar_store::Simd;

use crate::lanes::{Lanes, wide, with_lanes};

/// Whether [`widened`] casts between these types.
pub fn can_widen(from: &DataType, to: &DataType) -> bool {
    let digits = match from {
        DataType::Int8 | DataType::Int16 | DataType::Int32 => 10,
        DataType::Int64 => 19,
        _ => return false,
    };
    matches!(to, DataType::Int64 | DataType::Float64)
        || matches!(to, DataType::Decimal128(precision, 0) if *precision >= digits)
}

/// Signed integers, cast to a type that holds them all.
pub fn widened(integers: &dyn Array, to: &DataType) -> Option<ArrayRef> {
    let lanes = Lanes::of(integers).filter(|_| can_widen(integers.data_type(), to))?;
    let nulls = integers.nulls().cloned();
    Some(match to {
        DataType::Int64 => Arc::new(Int64Array::new(convert(&lanes, |it| it).into(), nulls)),
        DataType::Float64 => Arc::new(Float64Array::new(
            convert(&lanes, |it| it as f64).into(),
            nulls,
        )),
        _ => {
            let decimals = Decimal128Array::new(convert(&lanes, i128::from).into(), nulls);
            Arc::new(decimals.with_data_type(to.clone()))
        }
    })
}

fn convert<T>(lanes: &Lanes, to: impl Fn(i64) -> T + Copy) -> Vec<T> {
    with_lanes!(lanes, values => Simd::best().run(
        #[inline(always)]
        || values.iter().map(move |&value| to(wide(value) as i64)).collect()
    ))
}

/// The number of characters in each string, if it is quick to see that all are ASCII.
pub fn ascii_lengths(strings: &dyn Array) -> Option<ArrayRef> {
    const HIGH_BITS: u128 = u128::from_le_bytes([0x80; 16]) << 32;
    let strings = strings.as_string_view_opt()?;
    let (mut lengths, mut inline, mut used) = (vec![0; strings.len()], 0, 0);
    for (length, &view) in lengths.iter_mut().zip(strings.views().iter()) {
        *length = view as i32;
        inline |= if view as u32 <= 12 { view } else { 0 };
        used += view as u32 as usize;
    }
    let buffers = strings.data_buffers().iter();
    let is_ascii = inline & HIGH_BITS == 0
        && buffers.clone().map(|buffer| buffer.len()).sum::<usize>() <= 8 * used
        && buffers.clone().all(|buffer| buffer.is_ascii());
    is_ascii.then(|| Arc::new(Int32Array::new(lengths.into(), strings.nulls().cloned())) as _)
}

/// The positions of the bits that are set.
pub fn positions(bits: &BooleanBuffer) -> Vec<u32> {
    let mut positions = vec![0; bits.count_set_bits()];
    let mut rest = &mut positions[..];
    for (first, word) in (0..).step_by(64).zip(bits.bit_chunks().iter_padded()) {
        rest = write_positions(word, first, rest);
    }
    positions
}

/// Writes `first` plus the position of each bit that is set, and returns the places that are left.
#[inline(always)]
pub(crate) fn write_positions(mut word: u64, first: u32, places: &mut [u32]) -> &mut [u32] {
    let (taken, rest) = places.split_at_mut(word.count_ones() as usize);
    for place in taken {
        *place = first + word.trailing_zeros();
        word &= word - 1;
    }
    rest
}
