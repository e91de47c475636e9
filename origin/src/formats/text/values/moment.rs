//! Dates, timestamps and times of day.

use chrono::format::{Item, Parsed, StrftimeItems};
use chrono::{Datelike, Month, NaiveDate, NaiveTime, Timelike};
use serde::{Deserialize, Serialize};

const SECOND: i64 = 1_000_000_000;
pub(crate) const DAY: i64 = 86_400 * SECOND;
const DAYS_BEFORE_1970: i32 = 719_163;
const DAYS_FROM_MARCH_0_TO_1970: i32 = 719_469;

/// How to read `03/04/2026`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Order {
    DayFirst,
    MonthFirst,
}

/// A date, with or without a time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Moment {
    /// Since 1970.
    pub days: i32,
    /// Since that day's midnight, less any offset from UTC.
    pub nanos: i64,
    pub has_time: bool,
    pub has_zone: bool,
    /// Whether its reading depends on the [`Order`].
    pub is_ordered: bool,
}

impl Moment {
    #[inline(always)]
    fn on(date: NaiveDate) -> Self {
        Self::after(date.num_days_from_ce() - DAYS_BEFORE_1970)
    }

    #[inline(always)]
    fn after(days: i32) -> Self {
        Self {
            days,
            nanos: 0,
            has_time: false,
            has_zone: false,
            is_ordered: false,
        }
    }

    /// Nanoseconds since 1970.
    #[inline]
    pub fn instant(self) -> i128 {
        i128::from(self.days) * i128::from(DAY) + i128::from(self.nanos)
    }

    /// Reads `2026-01-31` and nothing else, quickly.
    #[inline(always)]
    pub fn iso_date(text: &str) -> Option<Self> {
        let &[a, b, c, d, b'-', e, f, b'-', g, h] = text.as_bytes() else {
            return None;
        };
        let digits = [a, b, c, d, e, f, g, h].map(|byte| u32::from(byte.wrapping_sub(b'0')));
        if digits.iter().any(|&digit| digit > 9) {
            return None;
        }
        let [a, b, c, d, e, f, g, h] = digits;
        let (year, month, day) = (a * 1000 + b * 100 + c * 10 + d, e * 10 + f, g * 10 + h);
        // Every month has these days, and counting them here is quicker than asking chrono.
        if year == 0 || !(1..=12).contains(&month) || !(1..=28).contains(&day) {
            return NaiveDate::from_ymd_opt(year as i32, month, day).map(Self::on);
        }
        // A year that begins in March has its leap day last.
        let (year, month) = (year - u32::from(month < 3), (month + 9) % 12);
        let days = year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day;
        Some(Self::after(days as i32 - DAYS_FROM_MARCH_0_TO_1970))
    }

    /// Reads the usual spellings. A year must have four digits.
    pub fn read(text: &str, order: Order) -> Option<Self> {
        let mut rest = Rest(text);
        let mut moment = rest.date(order)?;
        if rest.0.is_empty() {
            return Some(moment);
        }
        (rest.take("T") || rest.take(" ") || rest.take(", ")).then_some(())?;
        (moment.nanos, moment.has_time) = (rest.clock()?.0, true);
        if !rest.0.is_empty() {
            moment.nanos -= rest.offset()?;
            moment.has_zone = true;
        }
        rest.0.is_empty().then_some(moment)
    }
}

/// Nanoseconds since midnight. `12:30` may be a score or a duration, so it needs `is_declared`.
pub(crate) fn time_of_day(text: &str, is_declared: bool) -> Option<i64> {
    let mut rest = Rest(text);
    let (nanos, has_seconds) = rest.clock()?;
    (rest.0.is_empty() && (has_seconds || is_declared)).then_some(nanos)
}

/// A format that the user gave, such as `%d/%m/%Y`.
#[derive(Debug, Clone)]
pub(crate) struct Pattern {
    items: Vec<Item<'static>>,
    /// The order that it implies for other spellings, such as the same date with a time.
    pub order: Option<Order>,
}

impl Pattern {
    pub fn new(format: &str) -> Option<Self> {
        let order = match (
            format.get(..2),
            format.contains("%m"),
            format.contains("%d"),
        ) {
            (Some("%d"), true, _) => Some(Order::DayFirst),
            (Some("%m"), _, true) => Some(Order::MonthFirst),
            _ => None,
        };
        let items = StrftimeItems::new(format).parse_to_owned().ok()?;
        format.contains('%').then_some(Self { items, order })
    }

    pub fn read(&self, text: &str) -> Option<Moment> {
        let mut parsed = Parsed::new();
        chrono::format::parse(&mut parsed, text, self.items.iter()).ok()?;
        let date = parsed.to_naive_date().ok()?;
        // `%Y` would take the 26 of `03/04/26` for a year in antiquity.
        let mut moment = (1000..=9999)
            .contains(&date.year())
            .then(|| Moment::on(date))?;
        if parsed.hour_mod_12().is_some() {
            let time: NaiveTime = parsed.to_naive_time().ok()?;
            let seconds = i64::from(time.num_seconds_from_midnight());
            let offset = i64::from(parsed.offset().unwrap_or(0));
            moment.nanos = (seconds - offset) * SECOND + i64::from(time.nanosecond());
            (moment.has_time, moment.has_zone) = (true, parsed.offset().is_some());
        }
        Some(moment)
    }
}

/// The text that is still to be read.
struct Rest<'a>(&'a str);

impl<'a> Rest<'a> {
    fn take(&mut self, prefix: &str) -> bool {
        let rest = self.0.strip_prefix(prefix);
        self.0 = rest.unwrap_or(self.0);
        rest.is_some()
    }

    fn run(&mut self, belongs: impl Fn(&u8) -> bool) -> &'a str {
        let run;
        (run, self.0) = self.0.split_at(self.0.bytes().take_while(belongs).count());
        run
    }

    /// Digits, of which there must be from `least` to `most`.
    fn number(&mut self, least: usize, most: usize) -> Option<i64> {
        let digits = self.run(u8::is_ascii_digit);
        (least..=most)
            .contains(&digits.len())
            .then(|| digits.parse().ok())?
    }

    fn date(&mut self, order: Order) -> Option<Moment> {
        let on = |year: i64, month: i64, day: i64| {
            NaiveDate::from_ymd_opt(year as i32, month as u32, day as u32).map(Moment::on)
        };
        let by_name = |name: &str| Some(i64::from(name.parse::<Month>().ok()?.number_from_month()));
        let name = self.run(u8::is_ascii_alphabetic);
        if !name.is_empty() {
            let month = by_name(name).filter(|_| self.take(" "))?;
            let day = self
                .number(1, 2)
                .filter(|_| self.take(", ") || self.take(" "))?;
            return on(self.number(4, 4)?, month, day);
        }
        let first = self.run(u8::is_ascii_digit);
        let separator = ["-", "/", ".", " "].into_iter().find(|it| self.take(it))?;
        let name = self.run(u8::is_ascii_alphabetic);
        // `2026.1.5` and `1.5.2026` may be versions, and `1 5 2026` is anything.
        let least = if separator == "." { 2 } else { 1 };
        let second = match name {
            "" if separator == " " => return None,
            "" => self.number(least, 2)?,
            name => by_name(name)?,
        };
        self.take(separator).then_some(())?;
        match (first.len(), first.parse().ok()?) {
            (4, year) => on(year, second, self.number(least, 2)?),
            (1 | 2, day) if !name.is_empty() => on(self.number(4, 4)?, second, day),
            (1 | 2, first) => {
                let moment = match order {
                    Order::DayFirst => on(self.number(4, 4)?, second, first),
                    Order::MonthFirst => on(self.number(4, 4)?, first, second),
                };
                moment.map(|it| Moment {
                    is_ordered: true,
                    ..it
                })
            }
            _ => None,
        }
    }

    /// Nanoseconds since midnight, and whether seconds were written.
    fn clock(&mut self) -> Option<(i64, bool)> {
        let mut hour = self.number(1, 2).filter(|_| self.take(":"))?;
        let minute = self.number(2, 2)?;
        let has_seconds = self.take(":");
        let second = if has_seconds { self.number(2, 2)? } else { 0 };
        let mut nanos = 0;
        if has_seconds && (self.take(".") || self.take(",")) {
            let before = self.0.len();
            nanos = self.number(1, 9)? * 10i64.pow((9 + self.0.len() - before) as u32);
        }
        let halves = [(" AM", 0), (" PM", 12), (" am", 0), (" pm", 12)];
        if let Some((_, half)) = halves.into_iter().find(|(word, _)| self.take(word)) {
            hour = (1..=12).contains(&hour).then_some(hour % 12 + half)?;
        }
        let seconds = (hour * 60 + minute) * 60 + second;
        (hour < 24 && minute < 60 && second < 60).then_some((seconds * SECOND + nanos, has_seconds))
    }

    /// Nanoseconds ahead of UTC.
    fn offset(&mut self) -> Option<i64> {
        self.take(" ");
        if self.take("Z") || self.take("UTC") || self.take("GMT") {
            return Some(0);
        }
        let sign = if self.take("+") {
            1
        } else {
            self.take("-").then_some(-1)?
        };
        let digits = self.run(u8::is_ascii_digit);
        let (hours, minutes) = match (digits.len(), digits.parse::<i64>().ok()?) {
            (4, both) => (both / 100, both % 100),
            (2, hours) if self.take(":") => (hours, self.number(2, 2)?),
            (2, hours) => (hours, 0),
            _ => return None,
        };
        (hours < 24 && minutes < 60).then_some(sign * (hours * 60 + minutes) * 60 * SECOND)
    }
}
