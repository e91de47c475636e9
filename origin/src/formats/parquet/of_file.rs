//! The Arrow types in which one file is decoded.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Fields, Schema, SchemaRef, TimeUnit};
use parquet::arrow::{ARROW_SCHEMA_META_KEY, parquet_to_arrow_schema};
use parquet::basic::Type;
use parquet::errors::Result;
use parquet::file::metadata::FileMetaData;
use parquet::schema::types::ColumnDescPtr;

/// The parquet crate's types, less what only tells writers apart: dictionaries, the offset
/// width of top-level strings, and field metadata.
pub(crate) fn of_file(metadata: &FileMetaData) -> Result<SchemaRef> {
    let descriptor = metadata.schema_descr();
    let has_arrow_schema = (metadata.key_value_metadata().into_iter().flatten())
        .any(|pair| pair.key == ARROW_SCHEMA_META_KEY);
    // A tool that rewrites a file may carry over an Arrow schema that no longer fits.
    let declared = has_arrow_schema
        .then(|| parquet_to_arrow_schema(descriptor, metadata.key_value_metadata()).ok())
        .flatten();
    let mut leaves = Leaves {
        remaining: descriptor.columns().iter(),
        units_are_declared: declared.is_some(),
    };
    let schema = match declared {
        Some(schema) => schema,
        None => parquet_to_arrow_schema(descriptor, None)?,
    };
    let fields = schema.fields().iter().map(|field| {
        let data_type = match leaves.data_type(field.data_type()) {
            DataType::Utf8 | DataType::LargeUtf8 => DataType::Utf8View,
            DataType::Binary | DataType::LargeBinary => DataType::BinaryView,
            other => other,
        };
        Field::new(field.name(), data_type, field.is_nullable())
    });
    Ok(Arc::new(Schema::new(fields.collect::<Fields>())))
}

/// Walks Arrow types in step with the Parquet columns that store their leaves.
struct Leaves<'a> {
    remaining: std::slice::Iter<'a, ColumnDescPtr>,
    units_are_declared: bool,
}

impl Leaves<'_> {
    fn field(&mut self, field: &Field) -> FieldRef {
        Arc::new(Field::new(
            field.name(),
            self.data_type(field.data_type()),
            field.is_nullable(),
        ))
    }

    fn data_type(&mut self, data_type: &DataType) -> DataType {
        use DataType::*;
        match data_type {
            Dictionary(_, values) => self.data_type(values),
            Struct(fields) => Struct(fields.iter().map(|field| self.field(field)).collect()),
            List(item) | ListView(item) => List(self.field(item)),
            LargeList(item) | LargeListView(item) => LargeList(self.field(item)),
            FixedSizeList(item, size) => FixedSizeList(self.field(item), *size),
            Map(entries, sorted) => Map(self.field(entries), *sorted),
            leaf => {
                let is_int96 = self
                    .remaining
                    .next()
                    .is_some_and(|column| column.physical_type() == Type::INT96);
                match leaf {
                    // Nanoseconds wrap round outside the years 1677 to 2262.
                    Timestamp(_, zone) if is_int96 && !self.units_are_declared => {
                        Timestamp(TimeUnit::Microsecond, zone.clone())
                    }
                    _ => leaf.clone(),
                }
            }
        }
    }
}
