//! What a column's numbers need of its type, if they are read with one decimal mark.

use arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType};
use serde::{Deserialize, Serialize};

use crate::formats::text::values::number::{DOUBLE_DIGITS, Number};

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Numbers {
    /// Whether some value is no number with this mark.
    pub is_ruled_out: bool,
    pub has_fraction: bool,
    pub has_non_finite: bool,
    /// Whether there is one such as `+4930123`, which in a column of integers is no quantity.
    pub has_plus: bool,
    pub exceeds_integer: bool,
    pub exceeds_double: bool,
    /// The most digits before the mark, if more than a double holds, and after it.
    pub whole: u32,
    pub scale: u32,
}

impl Numbers {
    pub fn add(&mut self, number: Option<Number>) {
        let Some(number) = number.filter(|it| !it.has_leading_zero) else {
            self.is_ruled_out = true;
            return;
        };
        let (whole, scale) = number.places();
        self.has_fraction |= number.has_fraction;
        self.exceeds_integer |= number.scaled(0).is_none_or(|it| i64::try_from(it).is_err());
        self.exceeds_double = self.exceeds_double || !number.fits_double();
        (self.whole, self.scale) = (self.whole.max(whole), self.scale.max(scale));
    }

    pub fn merge(&mut self, other: &Self) {
        self.is_ruled_out |= other.is_ruled_out;
        self.has_fraction |= other.has_fraction;
        self.has_non_finite |= other.has_non_finite;
        self.has_plus |= other.has_plus;
        self.exceeds_integer |= other.exceeds_integer;
        self.exceeds_double |= other.exceeds_double;
        (self.whole, self.scale) = (self.whole.max(other.whole), self.scale.max(other.scale));
    }

    /// The first of `BIGINT`, `DOUBLE` and `DECIMAL` that keeps every digit, if one does.
    pub fn data_type(&self) -> Option<DataType> {
        let digits = self
            .whole
            .max(DOUBLE_DIGITS as u32)
            .saturating_add(self.scale);
        let fits_decimal = !self.has_non_finite && digits <= DECIMAL128_MAX_PRECISION.into();
        match self.has_fraction || self.has_non_finite {
            false if self.has_plus => None,
            false if !self.exceeds_integer => Some(DataType::Int64),
            true if !self.exceeds_double => Some(DataType::Float64),
            _ => fits_decimal.then_some(DataType::Decimal128(
                DECIMAL128_MAX_PRECISION,
                self.scale as i8,
            )),
        }
    }
}
