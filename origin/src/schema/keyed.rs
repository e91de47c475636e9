//! Columns as files and chunks know them, in tables whose columns can be renamed.
//!
//! Such a table has two fields for each column. Users see the *shown* one. The *keyed* one has the
//! same shape, but it and every struct field in it are named by something that never changes, such
//! as `#5` for the field id 5. Files are asked for keyed fields and chunks hold them, so a renamed
//! column keeps its chunks, and a new column never gets those of an old one with the same name.

use std::collections::HashMap;

use arrow::array::{Array, ArrayData, ArrayRef, UInt32Array, make_array};
use arrow::compute::take;
use arrow::datatypes::{DataType, Field, FieldRef};
use arrow::error::{ArrowError, Result};
use arrow::json::ReaderBuilder;

/// The key in a keyed field's metadata under which it keeps its shown name.
const SHOWN: &str = "hangar:shown";

/// The keyed name of the field `id`. A file that lacks it reads as `default`, which is JSON.
pub(crate) fn id_name(id: i32, default: Option<&str>) -> String {
    match default {
        Some(default) => format!("#{id}={default}"),
        None => format!("#{id}"),
    }
}

/// What [`id_name`] was given.
pub(crate) fn parse_id_name(name: &str) -> Option<(i32, Option<&str>)> {
    let name = name.strip_prefix('#')?;
    let (id, default) = (name.split_once('=')).map_or((name, None), |(id, it)| (id, Some(it)));
    Some((id.parse().ok()?, default))
}

/// `keyed`, with a note of the name that the table shows for it.
pub(crate) fn shown_as(keyed: &Field, shown: &str) -> Field {
    (keyed.clone()).with_metadata(HashMap::from([(SHOWN.to_owned(), shown.to_owned())]))
}

/// The name by which users, layouts and plans know a keyed field.
pub fn shown_name(keyed: &Field) -> &str {
    keyed.metadata().get(SHOWN).unwrap_or(keyed.name())
}

/// The same values in the type `to`, which differs only in the names of fields. No value is copied.
pub fn relabel(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    rebuild(array, to, &|_, _, _| None)
}

/// Gives other values for a struct's field: from the field that was read, the one that is wanted,
/// and the number of rows.
pub(crate) type StandIn<'a> = &'a dyn Fn(&Field, &Field, usize) -> Option<Result<ArrayRef>>;

/// Like [`relabel`], with the values of some fields replaced.
pub(crate) fn rebuild(array: &ArrayRef, to: &DataType, stand_in: StandIn) -> Result<ArrayRef> {
    if array.data_type() == to {
        return Ok(array.clone());
    }
    let data = array.to_data();
    let (read, wanted) = (fields_in(array.data_type()), fields_in(to));
    let is_alike = std::mem::discriminant(array.data_type()) == std::mem::discriminant(to);
    if wanted.is_empty() || read.len() != wanted.len() || !is_alike {
        let from = array.data_type();
        return Err(ArrowError::CastError(format!("{from} is not like {to}")));
    }
    let child = |((child, read), wanted): ((&ArrayData, &FieldRef), &FieldRef)| {
        let values = stand_in(read, wanted, child.len())
            .unwrap_or_else(|| rebuild(&make_array(child.clone()), wanted.data_type(), stand_in));
        Ok(values?.to_data())
    };
    let children = data.child_data().iter().zip(read).zip(wanted).map(child);
    let children = children.collect::<Result<_>>()?;
    let data = data.into_builder().data_type(to.clone());
    Ok(make_array(data.child_data(children).build()?))
}

/// `rows` times the value that `json` spells.
pub(crate) fn constant(json: &str, data_type: &DataType, rows: usize) -> Result<ArrayRef> {
    let field = Field::new("value", data_type.clone(), true);
    let mut decoder = ReaderBuilder::new_with_field(field).build_decoder()?;
    // A number is complete only once something follows it.
    decoder.decode(format!("{json}\n").as_bytes())?;
    let value = decoder.flush()?.filter(|batch| batch.num_rows() == 1);
    let value = value.ok_or_else(|| ArrowError::JsonError(format!("{json} is not one value")))?;
    take(value.column(0), &UInt32Array::from(vec![0; rows]), None)
}

/// The fields directly in a struct, list or map.
pub(crate) fn fields_in(data_type: &DataType) -> &[FieldRef] {
    use DataType::*;
    match data_type {
        Struct(fields) => fields,
        List(item) | LargeList(item) | FixedSizeList(item, _) | Map(item, _) => {
            std::slice::from_ref(item)
        }
        _ => &[],
    }
}

/// A struct, list or map like `nested`, around other fields.
pub(crate) fn with_fields(nested: &DataType, fields: Vec<FieldRef>) -> DataType {
    use DataType::*;
    match (nested, &fields[..]) {
        (List(_) | ListView(_), [item]) => List(item.clone()),
        (LargeList(_) | LargeListView(_), [item]) => LargeList(item.clone()),
        (FixedSizeList(_, size), [item]) => FixedSizeList(item.clone(), *size),
        (Map(_, sorted), [entries]) => Map(entries.clone(), *sorted),
        _ => Struct(fields.into()),
    }
}
