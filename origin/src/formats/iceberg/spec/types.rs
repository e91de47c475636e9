//! Iceberg's types, and the Arrow types in which a table shows and keys them.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, TimeUnit};
use serde::Deserialize;
use serde_json::Value as Json;

use crate::schema::keyed::id_name;
use crate::schema::logical::meaning::Meaning;

#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) struct Column {
    pub id: i32,
    pub name: String,
    #[serde(rename = "type")]
    pub kind: Type,
    /// Its value in the files that were written before it was added.
    #[serde(default)]
    pub initial_default: Json,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(untagged)]
pub(crate) enum Type {
    Primitive(Primitive),
    Struct { fields: Vec<Column> },
    List { element: Box<Type> },
    Map { key: Box<Type>, value: Box<Type> },
    Other(Json),
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(from = "String")]
pub(crate) enum Primitive {
    /// The type that is named `unknown`.
    Null,
    Boolean,
    Int,
    Long,
    Float,
    Double,
    Decimal(u8, i8),
    Date,
    Time,
    Timestamp {
        in_nanos: bool,
        in_utc: bool,
    },
    String,
    Uuid,
    Fixed(i32),
    Binary,
    Variant,
    /// A geometry or a geography, as well-known binary.
    Shape,
    Other(String),
}

impl From<String> for Primitive {
    fn from(text: String) -> Self {
        let lower = text.to_ascii_lowercase();
        let mut words = lower.split(['(', ')', '[', ']', ',']).map(str::trim);
        let name = words.next().unwrap_or_default();
        let numbers: Vec<i32> = words.map_while(|word| word.parse().ok()).collect();
        match (name, &numbers[..]) {
            ("unknown", []) => Self::Null,
            ("boolean", []) => Self::Boolean,
            ("int", []) => Self::Int,
            ("long", []) => Self::Long,
            ("float", []) => Self::Float,
            ("double", []) => Self::Double,
            ("decimal", &[precision @ 1..=38, scale]) if (0..=precision).contains(&scale) => {
                Self::Decimal(precision as u8, scale as i8)
            }
            ("date", []) => Self::Date,
            ("time", []) => Self::Time,
            ("timestamp" | "timestamptz" | "timestamp_ns" | "timestamptz_ns", []) => {
                Self::Timestamp {
                    in_nanos: name.ends_with("_ns"),
                    in_utc: name.contains("tz"),
                }
            }
            ("string", []) => Self::String,
            ("uuid", []) => Self::Uuid,
            ("fixed", &[size @ 1..=0x10_0000]) => Self::Fixed(size),
            ("binary", []) => Self::Binary,
            ("variant", []) => Self::Variant,
            ("geometry" | "geography", _) => Self::Shape,
            _ => Self::Other(text),
        }
    }
}

impl Primitive {
    /// As in a Parquet table, only a top-level column holds views.
    pub fn arrow(&self, is_top_level: bool) -> Option<DataType> {
        Some(match self {
            Self::Null => DataType::Null,
            Self::Boolean => DataType::Boolean,
            Self::Int => DataType::Int32,
            Self::Long => DataType::Int64,
            Self::Float => DataType::Float32,
            Self::Double => DataType::Float64,
            Self::Decimal(precision, scale) => DataType::Decimal128(*precision, *scale),
            Self::Date => DataType::Date32,
            Self::Time => DataType::Time64(TimeUnit::Microsecond),
            Self::Timestamp { in_nanos, in_utc } => {
                let unit = match in_nanos {
                    true => TimeUnit::Nanosecond,
                    false => TimeUnit::Microsecond,
                };
                DataType::Timestamp(unit, in_utc.then(|| "UTC".into()))
            }
            Self::String | Self::Uuid | Self::Variant if is_top_level => DataType::Utf8View,
            Self::String | Self::Uuid | Self::Variant => DataType::Utf8,
            Self::Fixed(size) => DataType::FixedSizeBinary(*size),
            Self::Binary | Self::Shape if is_top_level => DataType::BinaryView,
            Self::Binary | Self::Shape => DataType::Binary,
            Self::Other(_) => return None,
        })
    }

    /// Whether a manifest's count of nulls is that of the column as a table shows it.
    pub fn counts_nulls(&self) -> bool {
        !matches!(self, Self::Variant | Self::Null)
    }

    pub fn units_per_day(&self) -> Option<i128> {
        match self {
            Self::Date => Some(1),
            Self::Timestamp { in_nanos: true, .. } => Some(86_400_000_000_000),
            Self::Timestamp { .. } => Some(86_400_000_000),
            _ => None,
        }
    }
}

/// What the fields of an Arrow type are called.
#[derive(Clone, Copy)]
pub(crate) enum Naming {
    Shown,
    ById,
}

impl Column {
    /// The error is a type that is not known.
    pub fn arrow(&self, naming: Naming, is_top_level: bool) -> Result<Field, String> {
        let name = match naming {
            Naming::Shown => self.name.clone(),
            Naming::ById => self.keyed_name(),
        };
        let data_type = self.kind.arrow(naming, is_top_level)?;
        Ok(Field::new(name, data_type, true))
    }

    fn keyed_name(&self) -> String {
        let default = self.kind.keyed_json(&self.initial_default);
        let default = (!default.is_null()).then(|| default.to_string());
        id_name(self.id, default.as_deref())
    }

    /// The field `id` at any depth of structs, and a copy of its column that has nothing else.
    pub fn narrowed(columns: &[Self], id: i32) -> Option<(&Self, Self)> {
        columns.iter().find_map(|column| match &column.kind {
            _ if column.id == id => Some((column, column.clone())),
            Type::Struct { fields } => {
                let (found, inner) = Self::narrowed(fields, id)?;
                let fields = vec![inner];
                let outer = Self {
                    id: column.id,
                    name: column.name.clone(),
                    kind: Type::Struct { fields },
                    initial_default: column.initial_default.clone(),
                };
                Some((found, outer))
            }
            _ => None,
        })
    }
}

impl Type {
    pub fn primitive(&self) -> Option<&Primitive> {
        match self {
            Self::Primitive(primitive) => Some(primitive),
            _ => None,
        }
    }

    fn arrow(&self, naming: Naming, is_top_level: bool) -> Result<DataType, String> {
        let part = |name: &str, kind: &Self, is_nullable| {
            Ok::<_, String>(Field::new(name, kind.arrow(naming, false)?, is_nullable))
        };
        Ok(match self {
            Self::Primitive(Primitive::Other(name)) => return Err(name.clone()),
            Self::Other(json) => return Err(json.to_string()),
            Self::Primitive(known) => known.arrow(is_top_level).unwrap_or(DataType::Null),
            Self::Struct { fields } => {
                let fields = fields.iter().map(|field| field.arrow(naming, false));
                DataType::Struct(fields.collect::<Result<_, _>>()?)
            }
            Self::List { element } => DataType::List(Arc::new(part("element", element, true)?)),
            Self::Map { key, value } => {
                let pair = vec![part("key", key, false)?, part("value", value, true)?];
                DataType::Map(Arc::new(Field::new_struct("key_value", pair, false)), false)
            }
        })
    }

    pub fn meaning(&self) -> Meaning {
        match self {
            Self::Primitive(Primitive::Uuid) => Meaning::Uuid,
            Self::Primitive(Primitive::Variant) => Meaning::Variant,
            Self::Primitive(_) | Self::Other(_) => Meaning::Plain,
            Self::Struct { fields } => {
                Meaning::nested(fields.iter().map(|it| (&*it.name, it.kind.meaning())))
            }
            Self::List { element } => Meaning::nested([(Meaning::ITEM, element.meaning())]),
            Self::Map { key, value } => {
                let pair = Meaning::nested([("key", key.meaning()), ("value", value.meaning())]);
                Meaning::nested([(Meaning::ITEM, pair)])
            }
        }
    }

    /// A default value, from Iceberg's JSON to Arrow's. They differ only in structs and maps.
    fn keyed_json(&self, value: &Json) -> Json {
        match (self, value) {
            (Self::Struct { fields }, Json::Object(given)) => {
                let fields = fields.iter().map(|field| {
                    let value = given.get(&field.id.to_string());
                    let value = value.unwrap_or(&field.initial_default);
                    (field.keyed_name(), field.kind.keyed_json(value))
                });
                Json::Object(fields.collect())
            }
            (Self::List { element }, Json::Array(items)) => {
                items.iter().map(|item| element.keyed_json(item)).collect()
            }
            (Self::Map { value: kind, .. }, Json::Object(_)) => {
                let [keys, values] = ["keys", "values"].map(|it| value[it].as_array());
                let pairs = (keys.into_iter().flatten()).zip(values.into_iter().flatten());
                let text = |key: &Json| key.as_str().map_or_else(|| key.to_string(), Into::into);
                let pairs = pairs.map(|(key, value)| (text(key), kind.keyed_json(value)));
                Json::Object(pairs.collect())
            }
            _ => value.clone(),
        }
    }
}
