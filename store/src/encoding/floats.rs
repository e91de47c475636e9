//! Floats that are short decimals, stored as their digits, in the manner of ALP.
//!
//! Decoding divides by a power of ten, which rounds correctly. So every float that was parsed
//! from a short decimal comes back bit for bit, and larger digits never give a smaller float,
//! which lets a range of floats be tested as a range of codes.

use super::native::{Native, flip32, flip64};
use super::pack::bits_for;

const LARGEST_EXPONENT: u8 = 18;
const SAMPLE: usize = 32;
/// Adding and then subtracting this rounds a float below 2^51 to a whole number.
const ROUNDER: f64 = (3u64 << 51) as f64;

/// A float type and a count of decimal places.
#[derive(Clone, Copy)]
pub(crate) struct Scale {
    single: bool,
    pub exponent: u8,
    pub divisor: f64,
}

/// A block's floats as digits.
pub(crate) struct Digits {
    pub scale: Scale,
    /// Exceptions repeat a neighbour's digits.
    pub digits: Vec<i64>,
    /// The rows that digits cannot express: NaN, -0.0, infinities and long fractions.
    pub exceptions: Vec<u16>,
}

impl Scale {
    pub fn new(native: Native, exponent: u8) -> Option<Self> {
        (native.is_float() && exponent <= LARGEST_EXPONENT).then(|| Self {
            single: native == Native::F32,
            exponent,
            divisor: 10u64.pow(exponent.into()) as f64,
        })
    }

    /// The key of the float that `digits` stand for.
    #[inline(always)]
    pub fn key(self, digits: i64) -> i64 {
        let value = digits as f64 / self.divisor;
        if self.single {
            flip32((value as f32).to_bits() as i32).into()
        } else {
            flip64(value.to_bits() as i64)
        }
    }

    /// The digits that give back exactly the float with this key, if there are any.
    #[inline(always)]
    fn digits(self, key: i64) -> Option<i64> {
        let value = if self.single {
            f32::from_bits(flip32(key as i32) as u32).into()
        } else {
            f64::from_bits(flip64(key) as u64)
        };
        let digits = (value * self.divisor + ROUNDER - ROUNDER) as i64;
        (self.key(digits) == key).then_some(digits)
    }

    fn sample_bits(self, sample: &[i64]) -> usize {
        let fitting: Vec<i64> = sample.iter().filter_map(|&key| self.digits(key)).collect();
        let span = fitting
            .iter()
            .max()
            .zip(fitting.iter().min())
            .map_or(0, |(a, &b)| a.abs_diff(b));
        sample.len() * bits_for(span) + (sample.len() - fitting.len()) * 160
    }
}

impl Digits {
    /// Picks the scale on a sample. Gives up when over a quarter of the rows are exceptions.
    pub fn find(native: Native, keys: &[i64]) -> Option<Self> {
        // An odd stride, so that data with a short period is not sampled at one phase.
        let sample: Vec<i64> = keys
            .iter()
            .copied()
            .step_by((keys.len() / SAMPLE) | 1)
            .collect();
        let scales = (0..=LARGEST_EXPONENT).filter_map(|exponent| Scale::new(native, exponent));
        let scale = scales.min_by_key(|scale| scale.sample_bits(&sample))?;
        let mut last = sample.iter().find_map(|&key| scale.digits(key))?;
        let (mut digits, mut exceptions) = (Vec::with_capacity(keys.len()), Vec::new());
        for (row, &key) in keys.iter().enumerate() {
            match scale.digits(key) {
                Some(found) => last = found,
                None if exceptions.len() >= keys.len() / 4 => return None,
                None => exceptions.push(row as u16),
            }
            digits.push(last);
        }
        Some(Self {
            scale,
            digits,
            exceptions,
        })
    }
}
