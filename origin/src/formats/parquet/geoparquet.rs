//! GeoParquet marks geometry columns with a JSON document in the footer, and not in the schema.

use arrow::datatypes::FieldRef;
use parquet::file::metadata::{FileMetaData, KeyValue};
use serde_json::{Map, Value, json};

use crate::schema::logical::meaning::Meaning;

const KEY: &str = "geo";

/// The document of a file. One that is absent or is not JSON marks no column.
pub(super) fn read(metadata: &FileMetaData) -> Value {
    let mut pairs = metadata.key_value_metadata().into_iter().flatten();
    let text = pairs.find(|pair| pair.key == KEY);
    text.and_then(|pair| serde_json::from_str(pair.value.as_ref()?).ok())
        .unwrap_or_default()
}

/// The version, and what `document` says of `column` that will also be true of other rows.
pub(super) fn entry(document: &Value, column: &str) -> Option<Box<(Value, Value)>> {
    let mut entry = document["columns"][column].as_object()?.clone();
    entry.retain(|key, _| ["encoding", "crs", "edges", "epoch"].contains(&key.as_str()));
    entry.insert("geometry_types".into(), json!([]));
    Some(Box::new((document["version"].clone(), entry.into())))
}

/// The document for a file with these columns, if it needs one.
pub(super) fn write(columns: &[(FieldRef, Meaning)]) -> Option<KeyValue> {
    let (mut first, mut entries) = (None, Map::new());
    for (field, meaning) in columns {
        if let Meaning::Shape {
            geoparquet: Some(found),
            ..
        } = meaning
        {
            first.get_or_insert((field.name(), &found.0));
            entries.insert(field.name().clone(), found.1.clone());
        }
    }
    let (primary, version) = first?;
    let document = json!({"version": version, "primary_column": primary, "columns": entries});
    Some(KeyValue::new(KEY.into(), document.to_string()))
}
