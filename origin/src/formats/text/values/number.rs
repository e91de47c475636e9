//! Numbers, with a decimal point or a decimal comma.

use serde::{Deserialize, Serialize};

/// A double keeps any number of this many digits.
pub(crate) const DOUBLE_DIGITS: usize = 15;
const INTEGER_DIGITS: usize = 18;

/// What stands between the whole part and the fraction. The other one may group thousands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Mark {
    Point,
    Comma,
}

impl Mark {
    pub fn symbol(self) -> char {
        match self {
            Self::Point => '.',
            Self::Comma => ',',
        }
    }

    pub fn other(self) -> Self {
        match self {
            Self::Point => Self::Comma,
            Self::Comma => Self::Point,
        }
    }
}

/// A short number with at most one mark and no leading zero, as nearly all are.
#[derive(Clone, Copy)]
pub(crate) struct Plain {
    /// Its digits without the mark, and its sign.
    pub value: i64,
    pub digits: usize,
    /// The digits after the mark, or 0 if there is none.
    pub scale: usize,
    pub mark: Mark,
}

impl Plain {
    #[inline(always)]
    pub fn read(text: &str) -> Option<Self> {
        let (is_negative, bytes) = match text.as_bytes() {
            [b'-', rest @ ..] => (true, rest),
            all => (false, all),
        };
        if bytes.len() > INTEGER_DIGITS || matches!(bytes, [] | [b'0', b'0'..=b'9', ..]) {
            return None;
        }
        let (mut value, mut scale, mut mark) = (0i64, 0, Mark::Point);
        for (at, &byte) in bytes.iter().enumerate() {
            match byte {
                b'0'..=b'9' => value = value * 10 + i64::from(byte - b'0'),
                b'.' | b',' if scale == 0 && at > 0 && at + 1 < bytes.len() => {
                    scale = bytes.len() - at - 1;
                    mark = if byte == b'.' {
                        Mark::Point
                    } else {
                        Mark::Comma
                    };
                }
                _ => return None,
            }
        }
        Some(Self {
            value: if is_negative { -value } else { value },
            digits: bytes.len() - usize::from(scale > 0),
            scale,
            mark,
        })
    }

    /// Whether the mark could as well group thousands, as in `1,234`.
    pub fn may_be_grouped(self) -> bool {
        self.scale == 3 && (1_000..1_000_000).contains(&self.value.abs())
    }
}

/// Any number, as `digits` × 10<sup>`exponent`</sup>.
#[derive(PartialEq)]
pub(crate) struct Number {
    is_negative: bool,
    /// With no zero at either end, so zero has none.
    digits: String,
    exponent: i32,
    /// Whether it is written with a decimal mark or an exponent.
    pub has_fraction: bool,
    /// As in `007`.
    pub has_leading_zero: bool,
}

impl Number {
    pub fn read(text: &str, mark: Mark) -> Option<Self> {
        // Accountants write `(7.25)` or `7.25-`. Without a fraction, `(1)` may be a footnote.
        let bracketed = text.strip_prefix('(').and_then(|it| it.strip_suffix(')'));
        let owed = bracketed
            .or(text.strip_suffix('-'))
            .filter(|it| it.contains(mark.symbol()));
        let unsigned = owed.or(text.strip_prefix(['-', '−', '+'])).unwrap_or(text);
        let (mantissa, power) = match unsigned.split_once(['e', 'E']) {
            Some((mantissa, power)) => (mantissa, Some(power.parse::<i16>().ok()?)),
            None => (unsigned, None),
        };
        let (whole, fraction) = match mantissa.split_once(mark.symbol()) {
            Some((whole, fraction)) => (whole, Some(fraction)),
            None => (mantissa, None),
        };
        let mut all = ungrouped(whole, mark, fraction.is_some())?;
        let has_leading_zero = all.len() > 1 && all.starts_with('0');
        let places = fraction.unwrap_or_default();
        all.push_str(places);
        if all.is_empty() || !is_digits(places) {
            return None;
        }
        let kept = all.trim_end_matches('0');
        let shift =
            i32::try_from(all.len() - kept.len()).ok()? - i32::try_from(places.len()).ok()?;
        Some(Self {
            is_negative: owed.is_some() || text.starts_with(['-', '−']),
            digits: kept.trim_start_matches('0').to_owned(),
            exponent: match kept.is_empty() {
                true => 0,
                false => shift + i32::from(power.unwrap_or(0)),
            },
            has_fraction: fraction.is_some() || power.is_some(),
            has_leading_zero,
        })
    }

    /// The digits that it needs before the mark, and after it.
    pub fn places(&self) -> (u32, u32) {
        let whole = self.digits.len() as i32 + self.exponent;
        (whole.max(0) as u32, (-self.exponent).max(0) as u32)
    }

    /// The number times 10<sup>`scale`</sup>, if that is whole and fits.
    pub fn scaled(&self, scale: i32) -> Option<i128> {
        if self.digits.is_empty() {
            return Some(0);
        }
        let power = 10i128.checked_pow(u32::try_from(self.exponent + scale).ok()?)?;
        let value = self.digits.parse::<i128>().ok()?.checked_mul(power)?;
        Some(if self.is_negative { -value } else { value })
    }

    /// The nearest double, unless the number is beyond their range.
    pub fn double(&self) -> Option<f64> {
        let sign = if self.is_negative { "-" } else { "" };
        let text = format!("{sign}0{}e{}", self.digits, self.exponent);
        let value: f64 = text.parse().ok()?;
        (value.is_finite() && (value != 0.0 || self.digits.is_empty())).then_some(value)
    }

    /// Whether a double gives every digit back.
    pub fn fits_double(&self) -> bool {
        let Some(value) = self.double() else {
            return false;
        };
        let is_same = |printed: String| {
            Self::read(&printed, Mark::Point).is_some_and(|back| back.digits == self.digits)
        };
        self.digits.is_empty()
            || (self.digits.len() <= DOUBLE_DIGITS && value.is_normal())
            || is_same(format!("{value:e}"))
            // Some programs print more digits than they need to.
            || (self.digits.len() < 100 && is_same(format!("{value:.*e}", self.digits.len() - 1)))
    }
}

/// NaN and the infinities.
pub(crate) fn non_finite(text: &str) -> Option<f64> {
    let word = text.strip_prefix(['-', '+']).unwrap_or(text);
    let is = |name| word.eq_ignore_ascii_case(name);
    match is("inf") || is("infinity") {
        true => text.parse().ok(),
        // A NaN with a sign would sort before every number.
        false => is("nan").then_some(f64::NAN),
    }
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The digits of a whole part, if they are in one run or in groups of three.
fn ungrouped(whole: &str, mark: Mark, has_fraction: bool) -> Option<String> {
    let Some(separator) = whole.chars().find(|c| !c.is_ascii_digit()) else {
        return Some(whole.to_owned());
    };
    // Without a fraction, `555 123 456` is more likely a telephone number.
    let is_separator = separator == mark.other().symbol()
        || matches!(separator, '\u{a0}' | '\u{202f}' | '\'' | '’')
        || (separator == ' ' && has_fraction);
    let mut groups = whole.split(separator);
    let first = groups.next()?;
    let is_grouped = (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && groups.all(|group| group.len() == 3 && is_digits(group));
    (is_separator && is_grouped).then(|| whole.replace(separator, ""))
}
