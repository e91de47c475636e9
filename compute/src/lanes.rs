//! Integers, decimals, dates and times as the signed integers that they are stored in.

use std::sync::Arc;

use arrow::array::{Array, ArrayData, ArrayRef, AsArray, BooleanArray, make_array};
use arrow::buffer::{Buffer, NullBuffer, ScalarBuffer};
use arrow::datatypes::DataType;
use arrow::error::Result;
use hangar_store::Simd;

pub(crate) enum Lanes {
    I8(ScalarBuffer<i8>),
    I16(ScalarBuffer<i16>),
    I32(ScalarBuffer<i32>),
    I64(ScalarBuffer<i64>),
    I128(ScalarBuffer<i128>),
}

/// Evaluates `$body` with `$values` as a slice of whichever integer type the lanes have.
macro_rules! with_lanes {
    ($lanes:expr, $values:ident => $body:expr) => {
        with_lanes!($lanes, $values => $body, I8 I16 I32 I64 I128)
    };
    ($lanes:expr, $values:ident => $body:expr, $($kind:ident)*) => {
        match $lanes {$(
            $crate::lanes::Lanes::$kind(values) => {
                let $values = &values[..];
                $body
            }
        )*}
    };
}
pub(crate) use with_lanes;

/// A lane as 128 bits. The compiler drops the bits that the caller does not use.
#[inline(always)]
pub(crate) fn wide(lane: impl Into<i128>) -> i128 {
    lane.into()
}

/// The bytes of a lane, for the types whose values are equal exactly when their bits are.
pub(crate) fn lane_bytes(data_type: &DataType) -> Option<usize> {
    match data_type {
        DataType::Boolean => Some(1),
        DataType::Interval(_) | DataType::Decimal256(..) => None,
        other => other.primitive_width().filter(|_| !other.is_floating()),
    }
}

impl Lanes {
    pub(crate) fn of(array: &dyn Array) -> Option<Self> {
        if let Some(flags) = array.as_boolean_opt() {
            return Some(Self::I8(flags.values().iter().map(i8::from).collect()));
        }
        let bytes = lane_bytes(array.data_type())?;
        let data = array.to_data();
        let (buffer, offset, len) = (data.buffers().first()?.clone(), data.offset(), data.len());
        Some(match bytes {
            1 => Self::I8(ScalarBuffer::new(buffer, offset, len)),
            2 => Self::I16(ScalarBuffer::new(buffer, offset, len)),
            4 => Self::I32(ScalarBuffer::new(buffer, offset, len)),
            8 => Self::I64(ScalarBuffer::new(buffer, offset, len)),
            _ => Self::I128(ScalarBuffer::new(buffer, offset, len)),
        })
    }

    /// The least and the greatest lane, those of null rows included. `None` for no rows, or 128 bits.
    pub(crate) fn bounds(&self) -> Option<(i64, i64)> {
        if matches!(self, Self::I128(_)) {
            return None;
        }
        with_lanes!(self, values => {
            let first = *values.first()?;
            let (least, greatest) = Simd::best().run(
                #[inline(always)]
                || values.iter().fold((first, first), |(low, high), &it| (low.min(it), high.max(it))),
            );
            Some((wide(least) as i64, wide(greatest) as i64))
        })
    }
}

/// Whether every value is a signed integer of at most `bits` bits, of which there are up to 64.
pub(crate) fn fit_in(values: &[i128], bits: u32) -> bool {
    // In halves, since compilers vectorize those.
    let halves: &[[i64; 2]] = bytemuck::cast_slice(values);
    let excess = |all, &[low, high]: &[i64; 2]| {
        let sign = low >> 63;
        all | (high ^ sign) as u64 | (low ^ sign) as u64 >> (bits - 1)
    };
    Simd::best().run(
        #[inline(always)]
        || halves.iter().fold(0, excess),
    ) == 0
}

/// An array of `data_type` whose lanes are the low bits of `values`.
pub(crate) fn array_of(
    data_type: &DataType,
    values: impl ExactSizeIterator<Item = i128>,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let rows = values.len();
    let buffer = match lane_bytes(data_type) {
        _ if *data_type == DataType::Boolean => {
            let flags = values.map(|value| value & 1 == 1).collect();
            return Ok(Arc::new(BooleanArray::new(flags, nulls)));
        }
        Some(1) => Buffer::from_vec(Vec::from_iter(values.map(|value| value as i8))),
        Some(2) => Buffer::from_vec(Vec::from_iter(values.map(|value| value as i16))),
        Some(4) => Buffer::from_vec(Vec::from_iter(values.map(|value| value as i32))),
        Some(8) => Buffer::from_vec(Vec::from_iter(values.map(|value| value as i64))),
        _ => Buffer::from_vec(Vec::from_iter(values)),
    };
    let data = ArrayData::builder(data_type.clone()).len(rows);
    Ok(make_array(data.add_buffer(buffer).nulls(nulls).build()?))
}

/// Calls `visit` with each null row of `array`.
pub(crate) fn for_each_null(array: &dyn Array, visit: impl FnMut(usize)) {
    if let Some(nulls) = array.nulls().filter(|nulls| nulls.null_count() > 0) {
        (!nulls.inner()).set_indices().for_each(visit);
    }
}
