//! Converts a file's values to the table's type, or fails: no value changes in silence.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, FixedSizeListArray, GenericListArray, MapArray, OffsetSizeTrait,
    StructArray, new_null_array,
};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{FieldRef, Fields};
use arrow::error::{ArrowError, Result};

use super::logical;
use super::names::counterparts;
use super::widen::widen;

pub(crate) fn conform(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let from = array.data_type();
    Ok(match (from, to) {
        _ if from == to => array.clone(),
        (Null, _) => new_null_array(to, array.len()),
        (Struct(_), Struct(fields)) => Arc::new(conform_struct(array.as_struct(), fields)?),
        (Map(..), Map(entries, sorted)) => Arc::new(conform_map(array.as_map(), entries, *sorted)?),
        (List(item) | LargeList(item) | FixedSizeList(item, _), List(wanted)) => {
            conform_list::<i32>(&strict_cast(array, &List(item.clone()))?, wanted)?
        }
        (List(item) | LargeList(item) | FixedSizeList(item, _), LargeList(wanted)) => {
            conform_list::<i64>(&strict_cast(array, &LargeList(item.clone()))?, wanted)?
        }
        (FixedSizeList(_, size), FixedSizeList(item, wanted)) if size == wanted => {
            let values = conform(array.as_fixed_size_list().values(), item.data_type())?;
            Arc::new(FixedSizeListArray::try_new(
                item.clone(),
                *size,
                values,
                array.nulls().cloned(),
            )?)
        }
        _ if array.null_count() == array.len() => new_null_array(to, array.len()),
        _ => conform_leaf(array, to)?,
    })
}

fn conform_leaf(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    if let Some(meant) = logical::decode(array, to)? {
        return strict_cast(&meant, to);
    }
    let from = array.data_type();
    let converted = strict_cast(array, to)?;
    let may_round = matches!(from, Int64 | UInt64) && to.is_floating();
    let is_exact = !may_round && widen(to, from).as_ref() == Some(to);
    if is_exact || strict_cast(&converted, from).is_ok_and(|back| back.as_ref() == array.as_ref()) {
        return Ok(converted);
    }
    Err(ArrowError::CastError(format!(
        "a value of type {from} would change if read as {to}"
    )))
}

pub(crate) fn strict_cast(array: &dyn Array, to: &DataType) -> Result<ArrayRef> {
    cast_with_options(
        array,
        to,
        &CastOptions {
            safe: false,
            ..CastOptions::default()
        },
    )
}

fn conform_struct(array: &StructArray, fields: &Fields) -> Result<StructArray> {
    let children = fields
        .iter()
        .zip(counterparts(fields, array.fields()))
        .map(|(field, child)| match child {
            Some(child) => conform(array.column(child), field.data_type()),
            None => Ok(new_null_array(field.data_type(), array.len())),
        });
    StructArray::try_new_with_length(
        fields.clone(),
        children.collect::<Result<_>>()?,
        array.nulls().cloned(),
        array.len(),
    )
}

fn conform_list<Offset: OffsetSizeTrait>(array: &ArrayRef, item: &FieldRef) -> Result<ArrayRef> {
    let list = array.as_list::<Offset>();
    let values = conform(list.values(), item.data_type())?;
    Ok(Arc::new(GenericListArray::try_new(
        item.clone(),
        list.offsets().clone(),
        values,
        list.nulls().cloned(),
    )?))
}

fn conform_map(map: &MapArray, entries: &FieldRef, sorted: bool) -> Result<MapArray> {
    let Struct(fields) = entries.data_type() else {
        return Err(ArrowError::CastError(
            "a map's entries must be a struct".into(),
        ));
    };
    let pair = map
        .entries()
        .columns()
        .iter()
        .zip(fields)
        .map(|(child, field)| conform(child, field.data_type()));
    let pairs = StructArray::try_new(fields.clone(), pair.collect::<Result<_>>()?, None)?;
    MapArray::try_new(
        entries.clone(),
        map.offsets().clone(),
        pairs,
        map.nulls().cloned(),
        sorted,
    )
}
