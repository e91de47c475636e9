//! What a file's partition value says of the column that it was computed from.

use chrono::NaiveDate;
use serde::Deserialize;

use super::literal::Literal;
use super::types::Primitive;

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(from = "String")]
pub(crate) enum Transform {
    Identity,
    Bucket(u32),
    Truncate(u32),
    Year,
    Month,
    Day,
    Hour,
    /// Always null.
    Void,
    /// The specification has readers go on without what an unknown transform might tell them.
    Other,
}

impl From<String> for Transform {
    fn from(text: String) -> Self {
        let lower = text.to_ascii_lowercase();
        let (name, number) = lower.split_once('[').unwrap_or((&lower, ""));
        match (name, number.trim_end_matches(']').parse()) {
            ("identity", _) => Self::Identity,
            ("bucket", Ok(count @ 1..)) => Self::Bucket(count),
            ("truncate", Ok(width @ 1..)) => Self::Truncate(width),
            ("year", _) => Self::Year,
            ("month", _) => Self::Month,
            ("day", _) => Self::Day,
            ("hour", _) => Self::Hour,
            ("void", _) => Self::Void,
            _ => Self::Other,
        }
    }
}

impl Transform {
    /// Whether it gives null for null, and for nothing else.
    pub fn keeps_nulls(self) -> bool {
        !matches!(self, Self::Void | Self::Other)
    }

    /// Bounds of the values of `kind` for which it gives `result`.
    pub fn bounds(self, result: &Literal, kind: &Primitive) -> [Option<Literal>; 2] {
        match (self, result) {
            (Self::Identity, _) => [Some(result.clone()), Some(result.clone())],
            // One that is no multiple of the width has wrapped round.
            (Self::Truncate(width), Literal::Int(least)) if least % i128::from(width) == 0 => {
                let greatest = least.checked_add(i128::from(width) - 1);
                [Some(result.clone()), greatest.map(Literal::Int)]
            }
            (Self::Truncate(width), Literal::Bytes(whole)) if whole.len() < width as usize => {
                Self::Identity.bounds(result, kind)
            }
            (Self::Truncate(_), Literal::Bytes(prefix)) => [Some(result.clone()), beyond(prefix)],
            (Self::Year | Self::Month | Self::Day | Self::Hour, Literal::Int(period)) => {
                // Iceberg 0.10 and earlier counted the periods before 1970 one too high.
                let first = period.saturating_sub((*period <= 0).into());
                let end = self.start(period.saturating_add(1), kind);
                [self.start(first, kind), end.map(|end| end - 1)].map(|it| it.map(Literal::Int))
            }
            _ => [None, None],
        }
    }

    /// The first value of `kind` in a year, month, day or hour, counted from 1970.
    fn start(self, period: i128, kind: &Primitive) -> Option<i128> {
        let (period, day) = (i32::try_from(period).ok()?, kind.units_per_day()?);
        let months = match self {
            Self::Year => period.checked_mul(12)?,
            Self::Month => period,
            Self::Hour => return (day > 1).then(|| i128::from(period) * (day / 24)),
            _ => return Some(i128::from(period) * day),
        };
        let (year, month) = (1970 + months.div_euclid(12), months.rem_euclid(12) + 1);
        let date = NaiveDate::from_ymd_opt(year, month.cast_unsigned(), 1)?;
        Some(i128::from(date.to_epoch_days()) * day)
    }
}

/// Text that sorts after all that begins with `prefix`.
fn beyond(prefix: &[u8]) -> Option<Literal> {
    let mut text = String::from_utf8(prefix.to_vec()).ok()?;
    let next = std::iter::from_fn(|| text.pop()).find_map(|it| char::from_u32(u32::from(it) + 1));
    text.push(next?);
    Some(Literal::Bytes(text.into()))
}

/// Which of `count` buckets holds a value of `kind`.
pub(crate) fn bucket(value: &Literal, kind: &Primitive, count: u32) -> Option<Literal> {
    let hash = match (value, kind) {
        (Literal::Bytes(bytes), _) => murmur3(bytes),
        (Literal::Int(unscaled), Primitive::Decimal(..)) => {
            let sign_bits = unscaled.leading_zeros().max(unscaled.leading_ones());
            murmur3(&unscaled.to_be_bytes()[(sign_bits as usize - 1) / 8..])
        }
        (_, Primitive::Timestamp { in_nanos: true, .. }) => {
            murmur3(&value.number::<i64>()?.div_euclid(1000).to_le_bytes())
        }
        _ => murmur3(&value.number::<i64>()?.to_le_bytes()),
    };
    Some(Literal::Int(((hash & 0x7fff_ffff) % count).into()))
}

/// The 32-bit MurmurHash3, with a seed of 0.
fn murmur3(bytes: &[u8]) -> u32 {
    let mut hash = 0_u32;
    for part in bytes.chunks(4) {
        let word = (part.iter().rev()).fold(0_u32, |word, byte| word << 8 | u32::from(*byte));
        hash ^= (word.wrapping_mul(0xcc9e_2d51).rotate_left(15)).wrapping_mul(0x1b87_3593);
        if part.len() == 4 {
            hash = (hash.rotate_left(13).wrapping_mul(5)).wrapping_add(0xe654_6b64);
        }
    }
    hash ^= bytes.len() as u32;
    hash = (hash ^ hash >> 16).wrapping_mul(0x85eb_ca6b);
    hash = (hash ^ hash >> 13).wrapping_mul(0xc2b2_ae35);
    hash ^ hash >> 16
}
