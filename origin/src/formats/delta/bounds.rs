//! The statistics of an `add` action, loosened until they are sure to hold.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Decimal128Array, StringArray, StringViewArray};
use arrow::datatypes::{DataType, TimestampMicrosecondType};
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::formats::logged::entry::LogBounds;
use crate::schema::conform::strict_cast;

/// What writers put after a string that they have cut, to make it an upper bound.
const TIE_BREAKERS: [char; 3] = ['\u{7f}', '\u{fffd}', char::MAX];
/// Until 1972 some zones were seconds off a whole minute, which Spark leaves out of a bound.
const ODD_ZONES_END_MICROS: i64 = 94_694_400_000_000;
const MINUTE_MICROS: i64 = 60_000_000;
/// More than a decimal can have lost by being written as a float, as delta-rs does.
const FLOAT_ERROR: f64 = 1e-14;

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct Statistics<'a> {
    pub num_records: Option<u64>,
    #[serde(borrow)]
    min_values: Option<&'a RawValue>,
    #[serde(borrow)]
    max_values: Option<&'a RawValue>,
    #[serde(borrow)]
    null_count: Option<&'a RawValue>,
}

impl<'a> Statistics<'a> {
    /// Statistics are optional, so those that cannot be read say nothing.
    pub(super) fn parse(json: &'a str) -> Self {
        serde_json::from_str(json).unwrap_or_default()
    }

    pub(super) fn of_column(&self, name: &str, data_type: &DataType) -> LogBounds {
        let find = |values: Option<&'a RawValue>| values?.deserialize_map(Find(name)).ok()?;
        let bound = |values, is_max| bound(find(values)?, data_type, is_max);
        LogBounds {
            min: bound(self.min_values, false),
            max: bound(self.max_values, true),
            nulls: find(self.null_count).and_then(|it| it.get().parse().ok()),
        }
    }
}

fn bound(json: &RawValue, data_type: &DataType, is_max: bool) -> Option<ArrayRef> {
    let quoted = serde_json::from_str::<String>(json.get()).ok();
    let text = quoted.as_deref().unwrap_or(json.get());
    let cast = || strict_cast(&StringArray::from(vec![text]), data_type).ok();
    let outward = if is_max { 1 } else { -1 };
    match data_type {
        DataType::Boolean | DataType::Date32 => cast(),
        integer if integer.is_integer() => cast(),
        // A long string is cut short.
        DataType::Utf8View if is_max => {
            let prefix = quoted.as_ref()?.trim_end_matches(TIE_BREAKERS);
            let beyond = format!("{prefix}{0}{0}", char::MAX);
            let beyond = beyond.max(quoted.clone()?);
            Some(Arc::new(StringViewArray::from(vec![beyond])))
        }
        DataType::Utf8View => Some(Arc::new(StringViewArray::from(vec![quoted?]))),
        // It is cut to milliseconds.
        DataType::Timestamp(..) => {
            let values = quoted.as_ref().and_then(|_| cast())?;
            let values = values.as_primitive_opt::<TimestampMicrosecondType>()?;
            let loosen = |micros: i64| match micros < ODD_ZONES_END_MICROS {
                true => micros.saturating_add(outward * MINUTE_MICROS),
                false => micros.saturating_add(outward * 999),
            };
            let loose = values.unary::<_, TimestampMicrosecondType>(loosen);
            Some(Arc::new(loose.with_data_type(data_type.clone())))
        }
        DataType::Decimal128(precision, scale) => {
            let number = text.parse::<f64>().ok().filter(|it| it.is_finite())?;
            let units = number * 10_f64.powi((*scale).into());
            let slack = (units.abs() * FLOAT_ERROR) as i128 * i128::from(outward);
            let most = 10_i128.checked_pow((*precision).into())? - 1;
            let units = (units.round() as i128)
                .saturating_add(slack)
                .clamp(-most, most);
            let values = Decimal128Array::from(vec![units]);
            Some(Arc::new(values.with_data_type(data_type.clone())))
        }
        _ => None,
    }
}

/// Takes one member of a JSON object, and copies none.
struct Find<'a>(&'a str);

#[derive(Deserialize)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'de> Visitor<'de> for Find<'_> {
    type Value = Option<&'de RawValue>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Self::Value, A::Error> {
        let mut found = None;
        while let Some((Key(key), value)) = members.next_entry()? {
            if key == self.0 {
                found = Some(value);
            }
        }
        Ok(found)
    }
}
