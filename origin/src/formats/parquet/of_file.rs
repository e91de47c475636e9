//! The Arrow types in which one file is decoded, and those in which it is shown.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, IntervalUnit, Schema, SchemaRef, TimeUnit};
use parquet::arrow::parquet_to_arrow_schema;
use parquet::basic::{ConvertedType, LogicalType, Type};
use parquet::errors::Result;
use parquet::file::metadata::FileMetaData;
use parquet::schema::types::{self, ColumnDescriptor, SchemaDescPtr};

use super::annotate::{Annotation, annotate};
use super::{declared, geoparquet};
use crate::schema::keyed::with_fields;
use crate::schema::logical::meaning::Meaning;
use crate::schema::logical::{interval, reads_as_text};

/// The parquet crate's types, less what only tells writers apart: dictionaries, the offset
/// width of top-level strings, and field metadata.
pub(crate) struct FileTypes {
    /// The Parquet schema, without the annotations that the parquet crate would misread.
    pub descriptor: SchemaDescPtr,
    /// What the parquet crate decodes.
    pub decoded: SchemaRef,
    /// The same columns as a table shows them.
    pub shown: SchemaRef,
    /// One for each column.
    pub meanings: Vec<Meaning>,
}

impl FileTypes {
    pub fn memory_size(&self) -> usize {
        let copies = if Arc::ptr_eq(&self.shown, &self.decoded) {
            1
        } else {
            2
        };
        self.decoded.fields().size() * copies + size_of_val(&self.meanings[..])
    }
}

pub(crate) fn of_file(metadata: &FileMetaData) -> Result<FileTypes> {
    let written = metadata.schema_descr_ptr();
    let leaves = written.columns().iter();
    let descriptor = annotate(&written, leaves.map(|leaf| readable(leaf)).collect())?;
    // A tool that rewrites a file may carry over an Arrow schema that no longer fits.
    let declared = declared::encoded(metadata)
        .and_then(|_| parquet_to_arrow_schema(&descriptor, metadata.key_value_metadata()).ok());
    let mut in_variants = Vec::new();
    mark_variants(written.root_schema(), false, &mut in_variants);
    let mut leaves = Leaves {
        metadata,
        in_variants,
        units_are_declared: declared.is_some(),
        changes: Vec::new(),
    };
    let schema = match declared {
        Some(schema) => schema,
        None => parquet_to_arrow_schema(&descriptor, None)?,
    };
    let shapes = geoparquet::read(metadata);
    let (mut decoded, mut shown, mut meanings) = (Vec::new(), Vec::new(), Vec::new());
    for field in schema.fields() {
        let part = leaves.part(field, false);
        decoded.push(with_views(part.decoded));
        shown.push(with_views(part.shown));
        let geoparquet = geoparquet::entry(&shapes, field.name());
        meanings.push(match part.meaning {
            Meaning::Shape { logical, .. } => Meaning::Shape {
                logical,
                geoparquet,
            },
            Meaning::Plain if geoparquet.is_some() => Meaning::Shape {
                logical: None,
                geoparquet,
            },
            other => other,
        });
    }
    let (decoded, shown) = (Arc::new(Schema::new(decoded)), Schema::new(shown));
    Ok(FileTypes {
        descriptor: annotate(&descriptor, leaves.changes)?,
        shown: match shown == *decoded {
            true => decoded.clone(),
            false => Arc::new(shown),
        },
        decoded,
        meanings,
    })
}

/// The crate reads an ENUM as bytes, and refuses a repeated UUID or JSON, and a number whose
/// annotation is newer than it is.
fn readable(leaf: &ColumnDescriptor) -> Option<Annotation> {
    match (leaf.logical_type_ref(), leaf.converted_type()) {
        (_, ConvertedType::ENUM | ConvertedType::JSON) => {
            Some(Annotation::Logical(LogicalType::String))
        }
        (Some(LogicalType::Uuid | LogicalType::_Unknown { .. }), _) => Some(Annotation::None),
        _ => None,
    }
}

/// Says for each leaf whether it is a child of a group that is annotated as a Variant.
fn mark_variants(node: &types::Type, in_variant: bool, marks: &mut Vec<bool>) {
    if node.is_primitive() {
        return marks.push(in_variant);
    }
    let logical = node.get_basic_info().logical_type_ref();
    for child in node.get_fields() {
        let is_variant = matches!(logical, Some(LogicalType::Variant(_)));
        mark_variants(child, is_variant, marks);
    }
}

pub(crate) fn with_views(field: Field) -> Field {
    match field.data_type() {
        DataType::Utf8 | DataType::LargeUtf8 => field.with_data_type(DataType::Utf8View),
        DataType::Binary | DataType::LargeBinary => field.with_data_type(DataType::BinaryView),
        _ => field,
    }
}

/// A column, or a field at any depth in one.
struct Part {
    decoded: Field,
    shown: Field,
    meaning: Meaning,
    is_in_variant: bool,
}

/// Walks Arrow types in step with the Parquet columns that store their leaves.
struct Leaves<'a> {
    metadata: &'a FileMetaData,
    in_variants: Vec<bool>,
    units_are_declared: bool,
    /// One for each leaf that has been passed.
    changes: Vec<Option<Annotation>>,
}

impl Leaves<'_> {
    fn part(&mut self, field: &Field, is_map_entry: bool) -> Part {
        let data_type = match field.data_type() {
            DataType::Dictionary(_, values) => values,
            other => other,
        };
        let typed = |data_type| Field::new(field.name(), data_type, field.is_nullable());
        let steps = Meaning::steps(data_type, is_map_entry);
        if steps.is_empty() {
            let is_in_variant = self.in_variants.get(self.changes.len()) == Some(&true);
            let (decoded, shown, meaning) = self.leaf(data_type.clone());
            return Part {
                decoded: typed(decoded),
                shown: typed(shown),
                meaning,
                is_in_variant,
            };
        }
        let is_map = matches!(data_type, DataType::Map(..));
        let parts: Vec<_> = steps.iter().map(|it| self.part(it.1, is_map)).collect();
        let around = |inner: fn(&Part) -> &Field| {
            let fields = parts.iter().map(|part| Arc::new(inner(part).clone()));
            typed(with_fields(data_type, fields.collect()))
        };
        let (decoded, shown) = (around(|part| &part.decoded), around(|part| &part.shown));
        let is_annotated = parts.iter().any(|part| part.is_in_variant);
        let (shown, meaning) = match reads_as_text(decoded.data_type()) {
            true if is_annotated => (typed(DataType::Utf8).with_nullable(true), Meaning::Variant),
            // It may be a Variant that has lost its annotation.
            true => (shown, Meaning::Open),
            false => {
                let parts = steps.iter().zip(parts);
                let parts = parts.map(|((step, _), part)| (*step, part.meaning));
                (shown, Meaning::nested(parts))
            }
        };
        Part {
            decoded,
            shown,
            meaning,
            is_in_variant: false,
        }
    }

    /// The decoded type, the shown type and the meaning of the next leaf.
    fn leaf(&mut self, read: DataType) -> (DataType, DataType, Meaning) {
        use DataType::*;
        let index = self.changes.len();
        let Some(leaf) = self.metadata.schema_descr().columns().get(index) else {
            return (read.clone(), read, Meaning::Plain);
        };
        let whole = Interval(IntervalUnit::MonthDayNano);
        // Only an Arrow schema can vouch that an interval has no months, or nothing else.
        let is_vouched_for = || declared::leaf_type(self.metadata, index).as_ref() == Some(&read);
        let may_lose_a_part = matches!(read, Interval(_))
            && (read == whole || !self.units_are_declared || !is_vouched_for());
        self.changes
            .push(may_lose_a_part.then_some(Annotation::None));
        if may_lose_a_part {
            return (interval::STORED, whole, Meaning::Plain);
        }
        let meaning = meaning_of(leaf, &read);
        let decoded = match read {
            // Nanoseconds wrap round outside the years 1677 to 2262.
            Timestamp(_, zone)
                if leaf.physical_type() == Type::INT96 && !self.units_are_declared =>
            {
                Timestamp(TimeUnit::Microsecond, zone)
            }
            other => other,
        };
        match meaning {
            Meaning::Uuid => (decoded, Utf8, meaning),
            _ => (decoded.clone(), decoded, meaning),
        }
    }
}

fn meaning_of(leaf: &ColumnDescriptor, read: &DataType) -> Meaning {
    match (leaf.logical_type_ref(), leaf.converted_type()) {
        (Some(LogicalType::Uuid), _) => Meaning::Uuid,
        (Some(LogicalType::Time(time)), _) if time.is_adjusted_to_u_t_c => Meaning::UtcTime,
        (Some(shape @ (LogicalType::Geometry(_) | LogicalType::Geography(_))), _) => {
            Meaning::Shape {
                logical: Some(Box::new(shape.clone())),
                geoparquet: None,
            }
        }
        (_, ConvertedType::JSON) => Meaning::Json,
        (_, ConvertedType::ENUM) => Meaning::Enum,
        (_, ConvertedType::BSON) => Meaning::Bson,
        (_, ConvertedType::DATE) if *read == DataType::Date64 => Meaning::Date,
        _ if matches!(read, DataType::Date32 | DataType::Date64) => Meaning::Open,
        // Sixteen bytes may be a UUID that has lost its annotation.
        _ if read.is_null() || reads_as_text(read) => Meaning::Open,
        _ => Meaning::Plain,
    }
}
