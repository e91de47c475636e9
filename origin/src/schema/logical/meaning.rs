//! What Parquet's annotations say of a column beyond its Arrow type.
//!
//! This is kept beside a schema and not in its fields' metadata. Metadata of a nested field is part
//! of the column's type, and so of its chunks' keys, and DataFusion loses it in most expressions.

use std::collections::BTreeMap;

use arrow::datatypes::{DataType, FieldRef};
use parquet::basic::LogicalType;

/// The annotations of one column, at every depth.
#[derive(Debug, Clone, Default, PartialEq)]
pub enum Meaning {
    /// Nothing is known, as of a null. It agrees with any other.
    #[default]
    Open,
    /// The Arrow type says it all.
    Plain,
    /// Text that is stored as a UUID.
    Uuid,
    /// Text that is JSON.
    Json,
    /// JSON text that is stored as a Variant.
    Variant,
    /// Text that is stored as an ENUM.
    Enum,
    /// Bytes that are BSON.
    Bson,
    /// A date that Arrow has in milliseconds, and Parquet in days.
    Date,
    /// A time of day in UTC.
    UtcTime,
    /// Bytes that are a geometry or a geography.
    Shape {
        /// Its logical type, if the file has one.
        logical: Option<Box<LogicalType>>,
        /// Its GeoParquet version and entry, if the file has them.
        geoparquet: Option<Box<(serde_json::Value, serde_json::Value)>>,
    },
    /// A struct, list or map, by the [steps](Self::steps) to its parts.
    Nested(BTreeMap<String, Meaning>),
}

impl Meaning {
    /// The step to a list's items, and to a map's entries.
    pub const ITEM: &str = "";

    /// The fields just inside `data_type`, each with its step. Writers name a list's item and a
    /// map's key and value as they like, so those have fixed steps.
    pub fn steps(data_type: &DataType, is_map_entry: bool) -> Vec<(&str, &FieldRef)> {
        use DataType::*;
        match data_type {
            Struct(fields) if is_map_entry => ["key", "value"].into_iter().zip(fields).collect(),
            Struct(fields) => fields.iter().map(|it| (it.name().as_str(), it)).collect(),
            List(item) | LargeList(item) | ListView(item) | LargeListView(item) => {
                vec![(Self::ITEM, item)]
            }
            FixedSizeList(item, _) | Map(item, _) => vec![(Self::ITEM, item)],
            _ => Vec::new(),
        }
    }

    /// A nested column with these parts. Steps are compared without case, as fields are.
    pub fn nested<'a>(parts: impl IntoIterator<Item = (&'a str, Self)>) -> Self {
        let mut all = BTreeMap::<String, Self>::new();
        for (step, part) in parts {
            all.entry(step.to_lowercase()).or_default().merge(&part);
        }
        Self::Nested(all)
    }

    /// The meaning of the part at `step`.
    pub fn part(&self, step: &str) -> &Self {
        match self {
            Self::Nested(parts) => parts.get(&step.to_lowercase()).unwrap_or(&Self::Open),
            Self::Open => &Self::Open,
            _ => &Self::Plain,
        }
    }

    /// Keeps what is also true of `other`, for a column that has the values of both.
    pub fn merge(&mut self, other: &Self) {
        match (&mut *self, other) {
            (_, Self::Open) => {}
            (Self::Open, _) => *self = other.clone(),
            (Self::Nested(ours), Self::Nested(theirs)) => {
                for (step, part) in theirs {
                    ours.entry(step.clone()).or_default().merge(part);
                }
            }
            (Self::Json | Self::Variant, Self::Json | Self::Variant) => {}
            (ours, theirs) if ours == theirs => {}
            _ => *self = Self::Plain,
        }
    }

    /// Whether `test` holds for the column or for any part of it.
    pub fn any(&self, test: fn(&Self) -> bool) -> bool {
        match self {
            Self::Nested(parts) => parts.values().any(|part| part.any(test)),
            leaf => test(leaf),
        }
    }
}
