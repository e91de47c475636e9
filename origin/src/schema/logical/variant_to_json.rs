//! Reads a Variant column, however it is shredded, as JSON text.
//!
//! The parquet crate decodes each value. Its own kernels for this recurse as deep as a file says,
//! which can end the process, and write NaN in a way that is not JSON.

use std::collections::BTreeMap;
use std::io::Write;

use arrow::array::{
    Array, ArrayRef, AsArray, BinaryViewArray, LargeListArray, StringViewArray, StringViewBuilder,
    StructArray,
};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Decimal128Type, DecimalType};
use arrow::error::{ArrowError, Result};
use base64::prelude::{BASE64_STANDARD, Engine};
use parquet::variant::{Variant, VariantArray, VariantMetadata, cast_to_variant};
use serde::Serialize;

use super::uuid;

pub(super) const MAX_DEPTH: usize = 128;
/// Fields can share their bytes, so a small value can stand for any amount of text.
const MAX_TEXT: usize = 256 << 20;

/// A Variant that is null as a whole is SQL's null.
pub(super) fn decode(stored: &StructArray) -> Result<StringViewArray> {
    let metadata = bytes(stored, "metadata")?.ok_or_else(|| invalid("it has no metadata"))?;
    let column = Shredded::new(stored)?;
    let mut texts = StringViewBuilder::with_capacity(stored.len());
    let mut out = Vec::new();
    for (row, metadata) in metadata.iter().enumerate() {
        // Below a null struct, a required Variant has no bytes.
        let Some(metadata) = metadata.filter(|it| !it.is_empty() && column.is_present(row)) else {
            texts.append_null();
            continue;
        };
        out.clear();
        column.write(row, &VariantMetadata::new(metadata), 0, &mut out)?;
        texts.append_option(Some(str::from_utf8(&out)?).filter(|text| *text != "null"));
    }
    Ok(texts.finish())
}

fn invalid(reason: &str) -> ArrowError {
    ArrowError::ParseError(format!("a Variant is not valid: {reason}"))
}

fn bytes(group: &StructArray, name: &str) -> Result<Option<BinaryViewArray>> {
    let view = |part| Ok(cast(part, &DataType::BinaryView)?.as_binary_view().clone());
    let part = group.column_by_name(name);
    part.map(|part| view(part.as_ref())).transpose()
}

/// One place in the values. Each row has it encoded, or in a typed column, or for an object both.
struct Shredded {
    group: StructArray,
    encoded: Option<BinaryViewArray>,
    typed: Option<(ArrayRef, Typed)>,
}

enum Typed {
    Object(Vec<(String, Shredded)>),
    List(LargeListArray, Box<Shredded>),
    Scalar(VariantArray),
}

enum Member<'a> {
    Shredded(&'a Shredded),
    Encoded(Variant<'a, 'a>),
}

impl Shredded {
    fn new(group: &dyn Array) -> Result<Self> {
        let group =
            (group.as_struct_opt()).ok_or_else(|| invalid("a shredded part is no group"))?;
        let typed = match group.column_by_name("typed_value") {
            Some(typed) if !typed.data_type().is_null() => {
                Some((typed.clone(), Typed::new(typed)?))
            }
            _ => None,
        };
        Ok(Self {
            group: group.clone(),
            encoded: bytes(group, "value")?,
            typed,
        })
    }

    fn encoded(&self, row: usize) -> Option<&[u8]> {
        let encoded = self.encoded.as_ref()?;
        encoded.is_valid(row).then(|| encoded.value(row))
    }

    fn typed(&self, row: usize) -> Option<&Typed> {
        let (values, typed) = self.typed.as_ref()?;
        values.is_valid(row).then_some(typed)
    }

    fn is_present(&self, row: usize) -> bool {
        self.group.is_valid(row) && (self.encoded(row).is_some() || self.typed(row).is_some())
    }

    fn write(
        &self,
        row: usize,
        metadata: &VariantMetadata,
        depth: usize,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        let encoded = self.encoded(row);
        let encoded = encoded.map(|bytes| Variant::new_with_metadata(metadata.clone(), bytes));
        match (self.typed(row), encoded) {
            (None, encoded) => write(&encoded.unwrap_or(Variant::Null), depth, out),
            (Some(Typed::Scalar(values)), None) => write(&values.try_value(row)?, depth, out),
            (Some(Typed::List(list, items)), None) => {
                let offsets = list.value_offsets();
                let range = offsets[row] as usize..offsets[row + 1] as usize;
                sequence(*b"[]", range, out, |item, out| {
                    items.write(item, metadata, depth + 1, out)
                })
            }
            (Some(Typed::Object(fields)), rest @ (None | Some(Variant::Object(_)))) => {
                let mut members = BTreeMap::new();
                if let Some(Variant::Object(rest)) = &rest {
                    members.extend(rest.iter().map(|(key, it)| (key, Member::Encoded(it))));
                }
                for (key, field) in fields {
                    match field.is_present(row) {
                        true => members.insert(key.as_str(), Member::Shredded(field)),
                        false => members.remove(key.as_str()),
                    };
                }
                sequence(*b"{}", members, out, |(key, member), out| {
                    write_key(key, out)?;
                    match member {
                        Member::Shredded(field) => field.write(row, metadata, depth + 1, out),
                        Member::Encoded(value) => write(&value, depth + 1, out),
                    }
                })
            }
            _ => Err(invalid("it has both a value and a typed value")),
        }
    }
}

impl Typed {
    fn new(values: &ArrayRef) -> Result<Self> {
        Ok(match values.data_type() {
            DataType::Struct(fields) => {
                let fields = fields.iter().zip(values.as_struct().columns());
                let fields = fields.map(|(it, part)| Ok((it.name().clone(), Shredded::new(part)?)));
                Self::Object(fields.collect::<Result<_>>()?)
            }
            DataType::List(item) | DataType::LargeList(item) => {
                let list = cast(values, &DataType::LargeList(item.clone()))?;
                let list = list.as_list::<i64>();
                Self::List(list.clone(), Box::new(Shredded::new(list.values())?))
            }
            other if *other == uuid::STORED => {
                let texts = uuid::decode(values.as_fixed_size_binary());
                Self::Scalar(cast_to_variant(&texts)?)
            }
            _ => Self::Scalar(cast_to_variant(values)?),
        })
    }
}

fn write(value: &Variant, depth: usize, out: &mut Vec<u8>) -> Result<()> {
    if depth > MAX_DEPTH || out.len() > MAX_TEXT {
        return Err(ArrowError::ParseError(format!(
            "a Variant is nested more than {MAX_DEPTH} deep, or is longer than {MAX_TEXT} bytes"
        )));
    }
    match value {
        Variant::Object(object) => sequence(*b"{}", object.iter(), out, |(key, value), out| {
            write_key(key, out)?;
            write(&value, depth + 1, out)
        }),
        Variant::List(list) => sequence(*b"[]", list.iter(), out, |value, out| {
            write(&value, depth + 1, out)
        }),
        scalar => write_scalar(scalar, out),
    }
}

fn write_scalar(value: &Variant, out: &mut Vec<u8>) -> Result<()> {
    use Variant::*;
    let decimal = |digits: i128, scale: u8, out: &mut Vec<u8>| {
        let text = Decimal128Type::format_decimal(digits, 38, scale as i8);
        Ok(out.write_all(text.as_bytes())?)
    };
    let word = |float: f64| match float {
        f64::INFINITY => "Infinity",
        f64::NEG_INFINITY => "-Infinity",
        _ => "NaN",
    };
    match value {
        Null | Object(_) | List(_) => json((), out),
        BooleanTrue => json(true, out),
        BooleanFalse => json(false, out),
        Int8(number) => json(number, out),
        Int16(number) => json(number, out),
        Int32(number) => json(number, out),
        Int64(number) => json(number, out),
        Float(number) if number.is_finite() => json(number, out),
        Double(number) if number.is_finite() => json(number, out),
        Float(number) => json(word((*number).into()), out),
        Double(number) => json(word(*number), out),
        Decimal4(number) => decimal(number.integer().into(), number.scale(), out),
        Decimal8(number) => decimal(number.integer().into(), number.scale(), out),
        Decimal16(number) => decimal(number.integer(), number.scale(), out),
        Date(date) => json(date.to_string(), out),
        Time(time) => json(time.to_string(), out),
        TimestampNtzMicros(time) | TimestampNtzNanos(time) => json(time.to_string(), out),
        TimestampMicros(time) | TimestampNanos(time) => {
            json(format!("{}+00:00", time.naive_utc()), out)
        }
        Uuid(uuid) => json(uuid.to_string(), out),
        Binary(bytes) => json(BASE64_STANDARD.encode(bytes), out),
        String(text) => json(text, out),
        ShortString(text) => json(text.as_str(), out),
    }
}

fn json(value: impl Serialize, out: &mut Vec<u8>) -> Result<()> {
    serde_json::to_writer(out, &value).map_err(|error| ArrowError::JsonError(error.to_string()))
}

fn write_key(key: &str, out: &mut Vec<u8>) -> Result<()> {
    json(key, out)?;
    out.push(b':');
    Ok(())
}

fn sequence<T>(
    [open, close]: [u8; 2],
    items: impl IntoIterator<Item = T>,
    out: &mut Vec<u8>,
    write_item: impl Fn(T, &mut Vec<u8>) -> Result<()>,
) -> Result<()> {
    out.push(open);
    for (index, item) in items.into_iter().enumerate() {
        if index > 0 {
            out.push(b',');
        }
        write_item(item, out)?;
    }
    out.push(close);
    Ok(())
}
