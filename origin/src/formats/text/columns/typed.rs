//! Reads one cell as a value of a given type, exactly or not at all.

use super::shape::Shape;
use crate::formats::text::settings::Settings;
use crate::formats::text::values::moment::{Moment, Order};
use crate::formats::text::values::number::{DOUBLE_DIGITS, Mark, Number, Plain, non_finite};

/// Each is exact as a double, and so is a division of a short integer by it.
const POWERS: [f64; DOUBLE_DIGITS + 1] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
];

/// Why a cell is not a value of the type.
#[derive(Clone, Copy)]
pub(super) enum Misfit {
    Invalid,
    /// It has two readings, between which this option chooses.
    Ambiguous(&'static str),
}

/// How the file writes a column. Where that is open, a value must read alike in every way.
#[derive(Clone, Copy)]
pub(super) struct Style<'a> {
    mark: Option<Mark>,
    order: Option<Order>,
    settings: &'a Settings,
}

impl<'a> Style<'a> {
    pub fn new(shape: Option<&Shape>, settings: &'a Settings) -> Self {
        Self {
            mark: shape.and_then(|it| it.mark),
            order: shape.and_then(|it| it.order),
            settings,
        }
    }

    #[inline(always)]
    pub fn plain(&self, text: &str) -> Option<Plain> {
        Plain::read(text).filter(|it| it.scale == 0 || Some(it.mark) == self.mark)
    }

    #[inline(never)]
    fn number(&self, text: &str) -> Result<Number, Misfit> {
        let marks = self
            .mark
            .map_or([Mark::Point, Mark::Comma], |mark| [mark; 2]);
        agreed(marks, "decimal_separator", |mark| {
            Number::read(text.trim(), mark)
        })
    }

    /// The number times 10<sup>`scale`</sup>.
    #[inline]
    pub fn scaled(&self, text: &str, scale: i8) -> Result<i128, Misfit> {
        if let Some(plain) = self.plain(text)
            && let Ok(shift @ 0..=18) = u32::try_from(i32::from(scale) - plain.scale as i32)
        {
            return Ok(i128::from(plain.value) * i128::from(10i64.pow(shift)));
        }
        self.number(text)?
            .scaled(scale.into())
            .ok_or(Misfit::Invalid)
    }

    #[inline(always)]
    pub fn plain_double(&self, text: &str) -> Option<f64> {
        let plain = self.plain(text).filter(|it| it.digits <= DOUBLE_DIGITS)?;
        let sign = if text.starts_with('-') { -1.0 } else { 1.0 };
        Some((plain.value as f64 / POWERS[plain.scale]).copysign(sign))
    }

    #[inline(always)]
    pub fn plain_date(&self, text: &str) -> Option<Moment> {
        Moment::iso_date(text).filter(|_| self.settings.patterns.is_empty())
    }

    pub fn double(&self, text: &str) -> Result<f64, Misfit> {
        match non_finite(text.trim()) {
            Some(value) => Ok(value),
            None => self.number(text)?.double().ok_or(Misfit::Invalid),
        }
    }

    pub fn moment(&self, text: &str) -> Result<Moment, Misfit> {
        let text = text.trim();
        if let Some(moment) = self.settings.by_pattern(text) {
            return Ok(moment);
        }
        let orders = self
            .order
            .map_or([Order::DayFirst, Order::MonthFirst], |it| [it; 2]);
        agreed(orders, "date_format", |order| Moment::read(text, order))
    }
}

fn agreed<Way: Copy + PartialEq, T: PartialEq>(
    [one, other]: [Way; 2],
    option: &'static str,
    read: impl Fn(Way) -> Option<T>,
) -> Result<T, Misfit> {
    match (read(one), (one != other).then(|| read(other)).flatten()) {
        (Some(one), Some(other)) if one != other => Err(Misfit::Ambiguous(option)),
        (one, other) => one.or(other).ok_or(Misfit::Invalid),
    }
}
