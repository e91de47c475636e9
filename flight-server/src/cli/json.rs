//! Rows as JSON objects.

use std::io::Write;
use std::sync::Arc;

use anyhow::Result;
use arrow::array::{Array, AsArray, MapArray, RecordBatch, StringArray};
use arrow::compute::{CastOptions, cast, cast_with_options};
use arrow::datatypes::{DataType, FieldRef, Float64Type, Schema};
use arrow::error::ArrowError;
use arrow::json::writer::{
    Encoder, EncoderFactory, EncoderOptions, JsonArray, NullableEncoder, make_encoder,
};

/// The rows of a batch as objects, without the brackets around them.
pub(super) fn write_rows(batch: &RecordBatch, out: &mut dyn Write) -> Result<()> {
    let mut writer = arrow::json::WriterBuilder::new()
        .with_explicit_nulls(true)
        .with_encoder_factory(Arc::new(Lossless))
        .build::<_, JsonArray>(Vec::new());
    writer.write(&with_distinct_names(batch)?)?;
    let text = writer.into_inner();
    Ok(out.write_all(text.strip_prefix(b"[").unwrap_or(&text))?)
}

/// A join can give two columns one name, and a reader of the file would keep only one of them.
pub(super) fn distinct_names(schema: &Schema) -> Vec<String> {
    let mut taken: Vec<String> = Vec::new();
    for field in schema.fields() {
        let numbered = (2..).map(|n| format!("{}_{n}", field.name()));
        let mut names = std::iter::once(field.name().clone())
            .chain(numbered.filter(|name| schema.index_of(name).is_err()));
        taken.extend(names.find(|name| !taken.contains(name)));
    }
    taken
}

fn with_distinct_names(batch: &RecordBatch) -> Result<RecordBatch> {
    let schema = batch.schema();
    let taken = distinct_names(&schema);
    if taken
        .iter()
        .eq(schema.fields().iter().map(|field| field.name()))
    {
        return Ok(batch.clone());
    }
    Ok(RecordBatch::try_from_iter(
        taken.into_iter().zip(batch.columns().to_vec()),
    )?)
}

/// Takes over where Arrow would write NaN as null, write an error's text in place of a time that is
/// out of range, or refuse a map whose keys are not strings.
#[derive(Debug)]
struct Lossless;

impl EncoderFactory for Lossless {
    fn make_default_encoder<'a>(
        &self,
        field: &'a FieldRef,
        array: &'a dyn Array,
        options: &'a EncoderOptions,
    ) -> Result<Option<NullableEncoder<'a>>, ArrowError> {
        let encoder: Box<dyn Encoder + 'a> = match array.data_type() {
            DataType::Map(..) => {
                let map = array.as_map();
                let (keys, values) = (texts(map.keys().as_ref())?, map.values().as_ref());
                let values = make_encoder(field, values, options)?;
                Box::new(Objects { map, keys, values })
            }
            time if time.is_temporal() => Box::new(Strings(texts(array)?)),
            float if float.is_floating() && !all_finite(array)? => Box::new(Floats(texts(array)?)),
            _ => return Ok(None),
        };
        Ok(Some(NullableEncoder::new(encoder, array.nulls().cloned())))
    }
}

fn texts(array: &dyn Array) -> Result<StringArray, ArrowError> {
    let exact = CastOptions {
        safe: false,
        ..Default::default()
    };
    let texts = cast_with_options(array, &DataType::Utf8, &exact)?;
    Ok(texts.as_string::<i32>().clone())
}

fn all_finite(array: &dyn Array) -> Result<bool, ArrowError> {
    let numbers = cast(array, &DataType::Float64)?;
    let numbers = numbers.as_primitive::<Float64Type>().values();
    Ok(numbers.iter().all(|number| number.is_finite()))
}

fn quote(text: &str, out: &mut Vec<u8>) {
    // Writing a string to memory cannot fail.
    drop(serde_json::to_writer(out, text));
}

struct Strings(StringArray);

impl Encoder for Strings {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        quote(self.0.value(row), out);
    }
}

struct Floats(StringArray);

impl Encoder for Floats {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        match self.0.value(row) {
            "NaN" => quote("NaN", out),
            "inf" => quote("Infinity", out),
            "-inf" => quote("-Infinity", out),
            finite => out.extend_from_slice(finite.as_bytes()),
        }
    }
}

struct Objects<'a> {
    map: &'a MapArray,
    keys: StringArray,
    values: NullableEncoder<'a>,
}

impl Encoder for Objects<'_> {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        let offsets = self.map.value_offsets();
        let (first, end) = (offsets[row] as usize, offsets[row + 1] as usize);
        out.push(b'{');
        for entry in first..end {
            if entry > first {
                out.push(b',');
            }
            quote(self.keys.value(entry), out);
            out.push(b':');
            if self.values.is_null(entry) {
                out.extend_from_slice(b"null");
            } else {
                self.values.encode(entry, out);
            }
        }
        out.push(b'}');
    }
}
