//! Turns a table's values back into the form in which Parquet stores their logical types.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, make_array};
use arrow::compute::{is_null, nullif};
use arrow::datatypes::{DataType, Field, IntervalUnit, TimeUnit};
use arrow::error::Result;
use parquet::basic::{self, LogicalType};
use serde::de::IgnoredAny;

use crate::formats::parquet::annotate::Annotation;
use crate::schema::conform::strict_cast;
use crate::schema::keyed::with_fields;
use crate::schema::logical::meaning::Meaning;
use crate::schema::logical::{interval, uuid, variant_from_json};

/// A column, or a field at any depth in one, as it is handed to the parquet crate.
pub(super) struct Stored {
    pub field: Field,
    pub values: ArrayRef,
    /// For each leaf, the annotation that the crate would not give it by itself.
    pub annotations: Vec<Option<Annotation>>,
}

/// A meaning that does not fit the type of `values` is left out.
pub(super) fn store(
    field: &Field,
    values: &ArrayRef,
    meaning: &Meaning,
    is_map_entry: bool,
) -> Result<Stored> {
    let data_type = values.data_type();
    let steps = Meaning::steps(data_type, is_map_entry);
    if steps.is_empty() {
        return leaf(field, values, meaning);
    }
    let data = values.to_data();
    let (mut fields, mut children, mut annotations) = (Vec::new(), Vec::new(), Vec::new());
    for ((step, inner), child) in steps.into_iter().zip(data.child_data()) {
        let (mut child, meaning) = (make_array(child.clone()), meaning.part(step));
        // What lies below a null struct is no value, and need not parse.
        if matches!(data_type, DataType::Struct(_)) && values.null_count() > 0 {
            child = nullif(&child, &is_null(values)?)?;
        }
        let part = store(
            inner,
            &child,
            meaning,
            matches!(data_type, DataType::Map(..)),
        )?;
        fields.push(Arc::new(part.field));
        children.push(part.values.to_data());
        annotations.extend(part.annotations);
    }
    let data_type = match (data_type, &fields[..]) {
        (DataType::ListView(_), [item]) => DataType::ListView(item.clone()),
        (DataType::LargeListView(_), [item]) => DataType::LargeListView(item.clone()),
        _ => with_fields(data_type, fields),
    };
    let data = data.into_builder().data_type(data_type.clone());
    Ok(Stored {
        field: field.clone().with_data_type(data_type),
        values: make_array(data.child_data(children).build()?),
        annotations,
    })
}

fn leaf(field: &Field, values: &ArrayRef, meaning: &Meaning) -> Result<Stored> {
    use DataType::*;
    let stored = |values: ArrayRef, annotation| Stored {
        field: field.clone().with_data_type(values.data_type().clone()),
        values,
        annotations: vec![annotation],
    };
    let annotated = |logical| stored(values.clone(), Some(Annotation::Logical(logical)));
    // Arrow's readers look for these extension types, and the crate annotates a Variant by its.
    let extension = |values: ArrayRef, name: &str, logical: Option<LogicalType>| {
        let mut stored = stored(values, logical.map(Annotation::Logical));
        stored.field.set_metadata(HashMap::from([
            ("ARROW:extension:name".into(), name.into()),
            ("ARROW:extension:metadata".into(), String::new()),
        ]));
        stored
    };
    let texts = || strict_cast(values, &Utf8View);
    Ok(match (meaning, values.data_type()) {
        (_, Interval(IntervalUnit::MonthDayNano)) => {
            let bytes = interval::encode(values.as_primitive())?;
            stored(Arc::new(bytes), Some(Annotation::Interval))
        }
        (Meaning::Uuid, text) if text.is_string() => {
            let bytes = uuid::encode(texts()?.as_string_view())?;
            extension(Arc::new(bytes), "arrow.uuid", Some(LogicalType::Uuid))
        }
        (Meaning::Json, text) if text.is_string() => {
            for text in texts()?.as_string_view().iter().flatten() {
                variant_from_json::parse::<IgnoredAny>(text)?;
            }
            let texts = strict_cast(values, &Utf8)?;
            extension(texts, "arrow.json", Some(LogicalType::Json))
        }
        (Meaning::Variant, text) if text.is_string() => {
            let parts = variant_from_json::encode(texts()?.as_string_view())?;
            let mut stored = extension(Arc::new(parts), "arrow.parquet.variant", None);
            stored.annotations = vec![None, None];
            stored
        }
        (Meaning::Enum, text) if text.is_string() => annotated(LogicalType::Enum),
        (Meaning::Bson, Binary | LargeBinary | BinaryView) => annotated(LogicalType::Bson),
        (
            Meaning::Shape {
                logical: Some(logical),
                ..
            },
            Binary | LargeBinary | BinaryView,
        ) => annotated(LogicalType::clone(logical)),
        (Meaning::Date, Date64) => annotated(LogicalType::Date),
        (Meaning::UtcTime, Time32(unit) | Time64(unit)) => match unit {
            TimeUnit::Second => stored(values.clone(), None),
            TimeUnit::Millisecond => annotated(LogicalType::time(true, basic::TimeUnit::MILLIS)),
            TimeUnit::Microsecond => annotated(LogicalType::time(true, basic::TimeUnit::MICROS)),
            TimeUnit::Nanosecond => annotated(LogicalType::time(true, basic::TimeUnit::NANOS)),
        },
        _ => stored(values.clone(), None),
    })
}
