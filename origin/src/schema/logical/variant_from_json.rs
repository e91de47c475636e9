//! Encodes JSON text as an unshredded Variant. The parquet crate's own kernel for this rounds
//! every decimal, and every integer beyond 64 bits, to a double.

use std::collections::BTreeMap;

use arrow::array::{Array, StringViewArray, StructArray};
use arrow::error::{ArrowError, Result};
use parquet::variant::{ObjectFieldBuilder, Variant, VariantArrayBuilder, VariantBuilderExt};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::variant_to_json::MAX_DEPTH;

pub(crate) fn encode(texts: &StringViewArray) -> Result<StructArray> {
    let mut builder = VariantArrayBuilder::new(texts.len());
    for text in texts {
        match text {
            Some(text) => append(parse(text)?, 0, &mut builder)?,
            None => builder.append_null(),
        }
    }
    Ok(builder.build().into())
}

/// Reads JSON, with an error that shows the text.
pub(crate) fn parse<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T> {
    serde_json::from_str(text)
        .map_err(|error| ArrowError::CastError(format!("'{text:.80}' is not JSON: {error}")))
}

fn append(value: &RawValue, depth: usize, builder: &mut impl VariantBuilderExt) -> Result<()> {
    if depth > MAX_DEPTH {
        return Err(ArrowError::CastError(format!(
            "a Variant cannot be nested more than {MAX_DEPTH} deep"
        )));
    }
    let text = value.get();
    match text.as_bytes().first() {
        Some(b'{') => {
            let mut object = builder.try_new_object()?;
            for (key, member) in parse::<BTreeMap<String, &RawValue>>(text)? {
                let mut field = ObjectFieldBuilder::new(&key, &mut object);
                append(member, depth + 1, &mut field)?;
            }
            object.finish();
        }
        Some(b'[') => {
            let mut list = builder.try_new_list()?;
            for item in parse::<Vec<&RawValue>>(text)? {
                append(item, depth + 1, &mut list)?;
            }
            list.finish();
        }
        Some(b'"') => builder.append_value(parse::<String>(text)?.as_str()),
        Some(b't' | b'f') => builder.append_value(text == "true"),
        Some(b'n') => builder.append_value(Variant::Null),
        _ => builder.append_value(number(text)?),
    }
    Ok(())
}

/// An integer, or a double if one prints as `text`, or else a decimal that has every digit.
fn number(text: &str) -> Result<Variant<'static, 'static>> {
    if let Ok(integer) = text.parse::<i64>() {
        return Ok(i32::try_from(integer).map_or(integer.into(), Variant::from));
    }
    let double: f64 = parse(text)?;
    let decimal = || {
        let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
        let digits: i128 = format!("{whole}{fraction}").parse().ok()?;
        Variant::try_from((digits, u8::try_from(fraction.len()).ok()?)).ok()
    };
    let is_double = serde_json::to_string(&double).is_ok_and(|printed| printed == text);
    let exact = if is_double { None } else { decimal() };
    Ok(exact.unwrap_or(double.into()))
}
