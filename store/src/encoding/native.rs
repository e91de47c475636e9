//! Numbers of every type as *keys*: integers that sort as the numbers do in Arrow's kernels.

use arrow::{
    array::{Array, ArrayData},
    datatypes::{ArrowNativeType, DataType, IntervalUnit, i256},
};

/// Keys are clamped to this, far beyond any block's values, so that sums cannot overflow.
pub(crate) const KEY_LIMIT: i128 = 1 << 100;

/// How a numeric type lies in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Native {
    I8,
    I16,
    I32,
    I64,
    I128,
    I256,
    U8,
    U16,
    U32,
    U64,
    F32,
    F64,
}

/// Turns a float's bits into its key, and back.
#[inline(always)]
pub(crate) fn flip64(bits: i64) -> i64 {
    bits ^ ((bits >> 63) & i64::MAX)
}

#[inline(always)]
pub(crate) fn flip32(bits: i32) -> i32 {
    bits ^ ((bits >> 31) & i32::MAX)
}

#[inline(always)]
fn convert<T: ArrowNativeType, K>(data: &ArrayData, key: impl FnMut(T) -> K) -> Vec<K> {
    data.buffer::<T>(0)[..data.len()]
        .iter()
        .copied()
        .map(key)
        .collect()
}

impl Native {
    pub fn of(data_type: &DataType) -> Option<Self> {
        use DataType::*;
        Some(match data_type {
            Int8 => Self::I8,
            Int16 => Self::I16,
            Int32 | Date32 | Time32(_) | Decimal32(..) | Interval(IntervalUnit::YearMonth) => {
                Self::I32
            }
            Int64 | Date64 | Time64(_) | Timestamp(..) | Duration(_) | Decimal64(..) => Self::I64,
            Decimal128(..) => Self::I128,
            Decimal256(..) => Self::I256,
            UInt8 => Self::U8,
            UInt16 => Self::U16,
            UInt32 => Self::U32,
            UInt64 => Self::U64,
            Float32 => Self::F32,
            Float64 => Self::F64,
            _ => return None,
        })
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::F32 | Self::F64)
    }

    /// What [`Self::narrow_keys`] takes from each key to make it fit.
    pub fn bias(self) -> i128 {
        if self == Self::U64 { 1 << 63 } else { 0 }
    }

    /// A key for each row. Those of null rows mean nothing.
    pub fn keys(self, array: &dyn Array) -> Vec<i128> {
        let clamp = |key: i128| key.clamp(-KEY_LIMIT, KEY_LIMIT);
        match self {
            Self::I128 => convert(&array.to_data(), clamp),
            Self::I256 => convert(&array.to_data(), |value: i256| {
                let far = if value.is_negative() {
                    -KEY_LIMIT
                } else {
                    KEY_LIMIT
                };
                value.to_i128().map_or(far, clamp)
            }),
            _ => {
                let narrow = self.narrow_keys(array).into_iter().flatten();
                narrow.map(|key| i128::from(key) + self.bias()).collect()
            }
        }
    }

    /// The keys less the bias, unless a decimal is too large for that.
    pub fn narrow_keys(self, array: &dyn Array) -> Option<Vec<i64>> {
        let data = &array.to_data();
        let mut all_fit = true;
        let keys = match self {
            Self::I8 => convert::<i8, _>(data, i64::from),
            Self::I16 => convert::<i16, _>(data, i64::from),
            Self::I32 => convert::<i32, _>(data, i64::from),
            Self::I64 => convert(data, |value: i64| value),
            Self::U8 => convert::<u8, _>(data, i64::from),
            Self::U16 => convert::<u16, _>(data, i64::from),
            Self::U32 => convert::<u32, _>(data, i64::from),
            Self::U64 => convert(data, |value: i64| value ^ i64::MIN),
            Self::F32 => convert(data, |bits| i64::from(flip32(bits))),
            Self::F64 => convert(data, flip64),
            Self::I128 => convert(data, |value: i128| {
                all_fit &= i128::from(value as i64) == value;
                value as i64
            }),
            Self::I256 => convert(data, |value: i256| {
                let low = value.as_i128() as i64;
                all_fit &= i256::from_i128(low.into()) == value;
                low
            }),
        };
        all_fit.then_some(keys)
    }
}
