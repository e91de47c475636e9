//! What the values of a column have been seen to be.
//!
//! Shapes only widen, and merge in any grouping to the same result. So the parts of a file can be
//! looked at in parallel, and the files of a table apart.

use arrow::datatypes::{DataType, Field, TimeUnit};
use serde::{Deserialize, Serialize};

use super::numbers::Numbers;
use super::tally::Tally;
use crate::formats::text::limits::{MAX_TYPED_DEPTH, MAX_TYPED_KEYS};
use crate::formats::text::settings::Settings;
use crate::formats::text::syntax::cell::{Cell, Kind};
use crate::formats::text::syntax::json::keys::Keys;
use crate::formats::text::syntax::json::scanner::Scanner;
use crate::formats::text::values::moment::{Moment, Order, time_of_day};
use crate::formats::text::values::number::{DOUBLE_DIGITS, Mark, Number, Plain, non_finite};
use crate::formats::text::values::{boolean, is_null_word};

/// The facts that a [`Shape`] notes, a bit each.
pub(crate) mod seen {
    pub const TEXT: u32 = 1;
    pub const BOOLEAN: u32 = 1 << 1;
    pub const NUMBER: u32 = 1 << 2;
    pub const MOMENT: u32 = 1 << 3;
    pub const TIME: u32 = 1 << 4;
    pub const OBJECT: u32 = 1 << 5;
    pub const ARRAY: u32 = 1 << 6;
    /// The above. A column with more than one is text.
    pub const KINDS: u32 = (1 << 7) - 1;

    /// A number with a point in it, and one with a comma.
    pub const POINT: u32 = 1 << 7;
    pub const COMMA: u32 = 1 << 8;
    /// A number with a digit, which `NaN` lacks.
    pub const DIGITS: u32 = 1 << 9;
    pub const NOT_DAY_FIRST: u32 = 1 << 10;
    pub const NOT_MONTH_FIRST: u32 = 1 << 11;
    /// A date that is another date in the other order.
    pub const TWO_DATES: u32 = 1 << 12;
    pub const CLOCK: u32 = 1 << 13;
    pub const ZONE: u32 = 1 << 14;
    pub const NO_ZONE: u32 = 1 << 15;
    pub const NANOS: u32 = 1 << 16;
    /// A date outside the range of nanoseconds.
    pub const FAR: u32 = 1 << 17;
    /// A value that the tallies' bounds leave out.
    pub const UNBOUNDED: u32 = 1 << 18;
}
use seen::*;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Shape {
    pub seen: u32,
    /// By [`Mark`]. Once the shape is settled, both are those of its mark.
    pub(super) numbers: [Numbers; 2],
    /// How the file writes this column, once that is settled.
    pub mark: Option<Mark>,
    pub order: Option<Order>,
    /// The keys of its objects, each with one of `parts`. An array's items are its one part.
    pub keys: Keys,
    pub parts: Vec<Shape>,
}

impl Shape {
    /// Whether it has values of this kind and of no other.
    pub fn is(&self, kind: u32) -> bool {
        self.seen & KINDS == kind
    }

    pub fn has(&self, fact: u32) -> bool {
        self.seen & fact != 0
    }

    #[inline]
    pub fn add(&mut self, cell: &Cell, tally: &mut Tally, settings: &Settings, depth: usize) {
        let text = &*cell.text;
        if cell.kind == Kind::Null {
            return;
        }
        tally.cells += 1;
        tally.bytes += text.len() as u64;
        if self.has(TEXT) {
            return;
        }
        let may_be_number = cell.kind != Kind::String;
        if !settings.patterns.is_empty()
            && let Some(moment) = settings.by_pattern(text.trim())
        {
            self.add_moment(moment, tally);
        } else if may_be_number
            && !self.has(MOMENT)
            && let Some(plain) = Plain::read(text)
            && (plain.scale == 0 || plain.digits <= DOUBLE_DIGITS)
        {
            self.add_plain(plain, tally);
        } else if let Some(date) = Moment::iso_date(text) {
            self.add_moment(date, tally);
        } else {
            self.add_other(cell, tally, settings, depth);
        }
    }

    #[inline(always)]
    fn add_plain(&mut self, plain: Plain, tally: &mut Tally) {
        if plain.scale == 0 {
            self.seen |= NUMBER | DIGITS;
            tally.include(plain.value);
            for numbers in self
                .numbers
                .iter_mut()
                .filter(|_| plain.digits > DOUBLE_DIGITS)
            {
                numbers.exceeds_double |= plain.value.abs() > 1 << f64::MANTISSA_DIGITS;
                numbers.whole = numbers.whole.max(plain.digits as u32);
            }
            return;
        }
        self.seen |= NUMBER
            | DIGITS
            | UNBOUNDED
            | if plain.mark == Mark::Point {
                POINT
            } else {
                COMMA
            };
        let numbers = &mut self.numbers[plain.mark as usize];
        numbers.has_fraction = true;
        numbers.scale = numbers.scale.max(plain.scale as u32);
        self.numbers[plain.mark.other() as usize].is_ruled_out |= !plain.may_be_grouped();
    }

    #[inline(always)]
    fn add_moment(&mut self, moment: Moment, tally: &mut Tally) {
        let fact = |holds: bool, fact: u32| if holds { fact } else { 0 };
        self.seen |= MOMENT
            | fact(moment.has_time, CLOCK)
            | if moment.has_zone { ZONE } else { NO_ZONE }
            | fact(moment.nanos % 1000 != 0, NANOS | UNBOUNDED)
            | fact(moment.is_ordered, UNBOUNDED)
            | fact(i64::try_from(moment.instant()).is_err(), FAR);
        tally.include(i64::from(moment.days) * 86_400_000_000 + moment.nanos / 1000);
    }

    #[inline(never)]
    fn add_other(&mut self, cell: &Cell, tally: &mut Tally, settings: &Settings, depth: usize) {
        let text = cell.text.trim();
        match cell.kind {
            Kind::Object | Kind::Array => self.add_nested(cell, settings, depth + 1),
            Kind::Bare | Kind::Quoted if is_null_word(text) => tally.null_words += 1,
            Kind::String => self.add_temporal(text, tally),
            _ if boolean(text).is_some() => self.seen |= BOOLEAN,
            _ if !self.has(MOMENT) && self.add_number(text, tally) => {}
            _ => self.add_temporal(text, tally),
        }
    }

    fn add_number(&mut self, text: &str, tally: &mut Tally) -> bool {
        if non_finite(text).is_some() {
            self.seen |= NUMBER | UNBOUNDED;
            self.numbers
                .iter_mut()
                .for_each(|it| it.has_non_finite = true);
            return true;
        }
        let readings = [Mark::Point, Mark::Comma].map(|mark| Number::read(text, mark));
        if readings.iter().flatten().all(|it| it.has_leading_zero) {
            return false;
        }
        for (symbol, fact) in [('.', POINT), (',', COMMA)] {
            self.seen |= if text.contains(symbol) { fact } else { 0 };
        }
        self.seen |= NUMBER | DIGITS;
        match text.parse() {
            Ok(integer) => tally.include(integer),
            Err(_) => self.seen |= UNBOUNDED,
        }
        for (numbers, number) in self.numbers.iter_mut().zip(readings) {
            numbers.has_plus |= text.starts_with('+');
            numbers.add(number);
        }
        true
    }

    fn add_temporal(&mut self, text: &str, tally: &mut Tally) {
        let day_first = Moment::read(text, Order::DayFirst);
        let month_first = match day_first {
            Some(moment) if !moment.is_ordered => day_first,
            _ => Moment::read(text, Order::MonthFirst),
        };
        self.seen |= match (day_first, month_first) {
            (Some(one), Some(other)) if one != other => TWO_DATES,
            (Some(_), Some(_)) => 0,
            (Some(_), None) => NOT_MONTH_FIRST,
            (None, Some(_)) => NOT_DAY_FIRST,
            (None, None) => match time_of_day(text, false) {
                Some(nanos) if nanos % 1000 != 0 => TIME | NANOS,
                Some(_) => TIME,
                None => TEXT,
            },
        };
        if let Some(moment) = day_first.or(month_first) {
            self.add_moment(moment, tally);
        }
    }

    fn add_nested(&mut self, cell: &Cell, settings: &Settings, depth: usize) {
        self.seen |= if cell.kind == Kind::Object {
            OBJECT
        } else {
            ARRAY
        };
        let unused = &mut Tally::default();
        if depth > MAX_TYPED_DEPTH || self.parts.len() > MAX_TYPED_KEYS {
            self.become_text();
        } else if self.is(ARRAY) {
            self.parts.resize_with(1, Self::default);
            for item in Scanner::items(&cell.text) {
                self.parts[0].add(&item, unused, settings, depth);
            }
        } else if self.is(OBJECT) {
            let mut members = Scanner::members(&cell.text);
            self.keys.place(&mut members);
            self.parts
                .resize_with(self.keys.names().len(), Self::default);
            for member in &members {
                if let Some(part) = member.column {
                    self.parts[part].add(&member.value, unused, settings, depth);
                }
            }
        }
    }

    fn become_text(&mut self) {
        self.seen |= TEXT;
        (self.keys, self.parts) = Default::default();
    }

    pub fn merge(&mut self, other: &Self) {
        self.seen |= other.seen;
        for (own, other) in self.numbers.iter_mut().zip(&other.numbers) {
            own.merge(other);
        }
        for (at, part) in other.parts.iter().enumerate() {
            let at = other
                .keys
                .names()
                .get(at)
                .map_or(at, |key| self.keys.add(key));
            self.parts
                .resize_with(self.parts.len().max(at + 1), Self::default);
            self.parts[at].merge(part);
        }
        let is_nested = self.is(OBJECT) || self.is(ARRAY);
        if !self.parts.is_empty() && (!is_nested || self.size() > MAX_TYPED_KEYS) {
            self.become_text();
        }
    }

    /// How many parts it has, at any depth.
    pub fn size(&self) -> usize {
        self.parts.iter().map(|part| 1 + part.size()).sum()
    }

    /// The type of a settled shape.
    pub fn data_type(&self) -> DataType {
        self.typed().unwrap_or(DataType::Utf8View)
    }

    /// `None` for text.
    fn typed(&self) -> Option<DataType> {
        let unit = if self.has(NANOS) {
            TimeUnit::Nanosecond
        } else {
            TimeUnit::Microsecond
        };
        let field = |name: &str, part: &Self| {
            Field::new(name, part.typed().unwrap_or(DataType::Utf8), true)
        };
        let is_all = |facts: u32| self.seen & facts == facts;
        match self.seen & KINDS {
            BOOLEAN => Some(DataType::Boolean),
            NUMBER if self.has(DIGITS) => self.numbers[0].data_type(),
            MOMENT if !self.has(CLOCK) => Some(DataType::Date32),
            MOMENT if is_all(ZONE | NO_ZONE) || is_all(NANOS | FAR) => None,
            MOMENT => Some(DataType::Timestamp(
                unit,
                self.has(ZONE).then(|| "UTC".into()),
            )),
            TIME => Some(DataType::Time64(unit)),
            ARRAY => Some(DataType::List(field("item", self.parts.first()?).into())),
            OBJECT if !self.parts.is_empty() => {
                let parts = self.keys.names().iter().zip(&self.parts);
                Some(DataType::Struct(
                    parts.map(|(key, part)| field(key, part)).collect(),
                ))
            }
            _ => None,
        }
    }
}
