//! Changes the annotations of a Parquet schema, to steer the parquet crate's reader or writer.

use std::sync::Arc;

use parquet::basic::{self, ConvertedType, LogicalType};
use parquet::errors::Result;
use parquet::schema::types::{SchemaDescPtr, SchemaDescriptor, Type, TypePtr};

/// What a leaf column is annotated as.
pub(super) enum Annotation {
    None,
    Logical(LogicalType),
    /// The one type that has only the older kind of annotation.
    Interval,
}

/// `schema` with the annotations that `changes` has for its leaves, in their order.
pub(super) fn annotate(
    schema: &SchemaDescPtr,
    changes: Vec<Option<Annotation>>,
) -> Result<SchemaDescPtr> {
    if changes.iter().all(Option::is_none) {
        return Ok(schema.clone());
    }
    let root = rebuild(&schema.root_schema_ptr(), &mut changes.into_iter())?;
    Ok(Arc::new(SchemaDescriptor::new(root)))
}

fn rebuild(
    node: &TypePtr,
    changes: &mut impl Iterator<Item = Option<Annotation>>,
) -> Result<TypePtr> {
    let info = node.get_basic_info();
    let rebuilt = match &**node {
        Type::GroupType { fields, .. } => Type::GroupType {
            basic_info: info.clone(),
            fields: (fields.iter().map(|field| rebuild(field, changes))).collect::<Result<_>>()?,
        },
        Type::PrimitiveType {
            physical_type,
            type_length,
            ..
        } => {
            let change = changes.next().flatten();
            let physical_type = match change {
                Some(Annotation::Logical(LogicalType::Date)) => basic::Type::INT32,
                _ => *physical_type,
            };
            let leaf = Type::primitive_type_builder(info.name(), physical_type)
                .with_repetition(info.repetition())
                .with_length(*type_length)
                .with_id(info.has_id().then(|| info.id()));
            match change {
                None => return Ok(node.clone()),
                Some(Annotation::None) => leaf,
                Some(Annotation::Logical(logical)) => leaf.with_logical_type(Some(logical)),
                Some(Annotation::Interval) => leaf.with_converted_type(ConvertedType::INTERVAL),
            }
            .build()?
        }
    };
    Ok(Arc::new(rebuilt))
}
