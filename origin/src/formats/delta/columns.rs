//! A Delta schema in Arrow's types: as users see it, and as its files have it.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Fields, TimeUnit};
use delta_kernel::Snapshot;
use delta_kernel::schema::{DataType as DeltaType, PrimitiveType, StructField};
use delta_kernel::table_features::ColumnMappingMode;

use crate::formats::logged::file::Matching;
use crate::formats::parquet::of_file::with_views;
use crate::schema::keyed::id_name;
use crate::schema::logical::meaning::Meaning;

#[derive(Debug, PartialEq)]
pub(super) struct Columns {
    pub stored: Fields,
    pub keyed: Fields,
    pub meanings: Vec<Meaning>,
    pub partitions: Vec<Partition>,
    pub matching: Matching,
    /// The name under which the log has each stored column, by its keyed name.
    pub physical_names: HashMap<String, String>,
}

#[derive(Debug, PartialEq)]
pub(super) struct Partition {
    pub field: FieldRef,
    pub physical_name: String,
    /// Its place among all the table's columns.
    pub place: usize,
}

/// The error names what is not supported.
type Result<T> = std::result::Result<T, String>;

impl Columns {
    pub(super) fn new(snapshot: &Snapshot) -> Result<Self> {
        let table = snapshot.table_configuration();
        let mode = table.column_mapping_mode();
        let (mut stored, mut keyed, mut meanings) = (Vec::new(), Vec::new(), Vec::new());
        let (mut partitions, mut physical_names) = (Vec::new(), HashMap::new());
        for (place, column) in snapshot.schema().fields().enumerate() {
            let shown = with_views(field(column, ColumnMappingMode::None)?);
            let physical_name = column.physical_name(mode).to_owned();
            let mut partition_names = table.metadata().partition_columns().iter();
            if partition_names.any(|name| name.to_lowercase() == column.name.to_lowercase()) {
                partitions.push(Partition {
                    field: Arc::new(shown.with_nullable(true)),
                    physical_name,
                    place,
                });
                continue;
            }
            let key = with_views(field(column, mode)?);
            physical_names.insert(key.name().clone(), physical_name);
            meanings.push(match column.data_type {
                DeltaType::Variant(_) => Meaning::Variant,
                _ => Meaning::Plain,
            });
            stored.push(shown);
            keyed.push(key);
        }
        let keyed = Fields::from(keyed);
        Ok(Self {
            matching: match mode {
                ColumnMappingMode::Id => Matching::Ids {
                    mapping: None,
                    constants: Vec::new(),
                },
                _ => Matching::Names(keyed.clone()),
            },
            stored: stored.into(),
            keyed,
            meanings,
            partitions,
            physical_names,
        })
    }
}

/// Named as `mode` finds it in a file.
fn field(column: &StructField, mode: ColumnMappingMode) -> Result<Field> {
    let name = match mode {
        ColumnMappingMode::Id => {
            let id = column.column_mapping_id().and_then(|id| id.try_into().ok());
            id_name(
                id.ok_or_else(|| format!("no id for '{}'", column.name))?,
                None,
            )
        }
        _ => column.physical_name(mode).to_owned(),
    };
    let data_type = arrow_type(&column.data_type, mode)?;
    let is_nullable = column.nullable || data_type.is_null();
    Ok(Field::new(name, data_type, is_nullable))
}

fn arrow_type(delta: &DeltaType, mode: ColumnMappingMode) -> Result<DataType> {
    let inner = |name, delta, is_nullable| {
        Ok::<_, String>(Field::new(name, arrow_type(delta, mode)?, is_nullable))
    };
    Ok(match delta {
        DeltaType::Primitive(primitive) => primitive_type(primitive)?,
        DeltaType::Variant(_) => DataType::Utf8,
        DeltaType::Array(list) => {
            DataType::List(inner("element", &list.element_type, true)?.into())
        }
        DeltaType::Map(map) => {
            let pair = [
                inner("key", &map.key_type, false)?,
                inner("value", &map.value_type, true)?,
            ];
            DataType::Map(
                Field::new_struct("key_value", pair.to_vec(), false).into(),
                false,
            )
        }
        DeltaType::Struct(parts) => {
            let part = |part| Ok(field(part, mode)?.with_nullable(true));
            DataType::Struct(parts.fields().map(part).collect::<Result<_>>()?)
        }
    })
}

fn primitive_type(delta: &PrimitiveType) -> Result<DataType> {
    Ok(match delta {
        PrimitiveType::String => DataType::Utf8,
        PrimitiveType::Long => DataType::Int64,
        PrimitiveType::Integer => DataType::Int32,
        PrimitiveType::Short => DataType::Int16,
        PrimitiveType::Byte => DataType::Int8,
        PrimitiveType::Float => DataType::Float32,
        PrimitiveType::Double => DataType::Float64,
        PrimitiveType::Boolean => DataType::Boolean,
        PrimitiveType::Binary => DataType::Binary,
        PrimitiveType::Date => DataType::Date32,
        PrimitiveType::Timestamp => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        PrimitiveType::TimestampNtz => DataType::Timestamp(TimeUnit::Microsecond, None),
        PrimitiveType::Void => DataType::Null,
        PrimitiveType::Decimal(it) => DataType::Decimal128(it.precision(), it.scale() as i8),
        other => return Err(format!("the type '{other}'")),
    })
}
