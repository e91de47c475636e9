//! Sizes as people write them.

use std::fmt;

use serde::Deserializer;
use serde::de::{Error, Visitor};

use super::error::PlanError;

const PREFIXES: [char; 6] = ['K', 'M', 'G', 'T', 'P', 'E'];

/// Reads `1024`, `512MB`, `4gb`, `4 GiB` or `1.5T`, in any case. `KB` is 1000 bytes and `KiB` 1024.
pub fn parse_size(text: &str) -> Result<u64, PlanError> {
    let fail = |problem| PlanError::Size {
        text: text.to_owned(),
        problem,
    };
    if text.contains(',') {
        return Err(fail("a comma is ambiguous; write 1500MB or 1.5GB"));
    }
    let trimmed = text.trim();
    let unit_start = trimmed.find(|c: char| !c.is_ascii_digit() && c != '.' && c != '_');
    let (number, unit) = trimmed.split_at(unit_start.unwrap_or(trimmed.len()));
    let number = number.replace('_', "");
    let (whole, fraction) = number.split_once('.').unwrap_or((&number, ""));
    if whole.len() + fraction.len() == 0 || fraction.contains('.') {
        return Err(fail("write a number and a unit, such as 512MB or 4GiB"));
    }
    let unit = unit_bytes(unit.trim())
        .ok_or_else(|| fail("the units are B, KB, MB, GB, TB, PB and KiB, MiB, GiB, TiB, PiB"))?;
    let fraction = fraction.trim_end_matches('0');
    if unit == 1 && !fraction.is_empty() {
        return Err(fail("a fraction needs a unit, such as 1.5GB"));
    }
    let fraction = &fraction[..fraction.len().min(18)];
    format!("0{whole}{fraction}")
        .parse::<u128>()
        .ok()
        .and_then(|digits| digits.checked_mul(unit))
        .and_then(|scaled| u64::try_from(scaled / 10u128.pow(fraction.len() as u32)).ok())
        .ok_or_else(|| fail("it is too large"))
}

fn unit_bytes(unit: &str) -> Option<u128> {
    let unit = unit.to_ascii_uppercase();
    if matches!(unit.as_str(), "" | "B" | "BYTE" | "BYTES") {
        return Some(1);
    }
    PREFIXES
        .iter()
        .zip(1..)
        .find_map(|(prefix, power)| match unit.strip_prefix(*prefix)? {
            "" | "B" => Some(1000u128.pow(power)),
            "I" | "IB" => Some(1024u128.pow(power)),
            _ => None,
        })
}

/// Writes a size for people, such as `512 B` or `1.5 GiB`.
pub fn format_size(bytes: u64) -> String {
    let mut text = format!("{bytes} B");
    let mut value = bytes as f64;
    for prefix in PREFIXES {
        if value < 1023.95 {
            break;
        }
        value /= 1024.0;
        text = format!("{value:.1} {prefix}iB");
    }
    text
}

/// Deserializes a number of bytes, or text for [`parse_size`].
pub(crate) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<u64, D::Error> {
    struct Size;

    impl Visitor<'_> for Size {
        type Value = u64;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a size such as \"4GiB\", or a whole number of bytes")
        }

        fn visit_u64<E: Error>(self, bytes: u64) -> Result<u64, E> {
            Ok(bytes)
        }

        fn visit_i64<E: Error>(self, bytes: i64) -> Result<u64, E> {
            u64::try_from(bytes).map_err(|_| E::custom("a size cannot be negative"))
        }

        fn visit_str<E: Error>(self, text: &str) -> Result<u64, E> {
            parse_size(text).map_err(E::custom)
        }
    }

    input.deserialize_any(Size)
}
