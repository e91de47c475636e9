//! Copies an array so that it holds nothing but what its rows use.

use arrow::{
    array::{
        AnyDictionaryArray, Array, ArrayData, ArrayDataBuilder, AsArray, MutableArrayData,
        UInt64Array, make_array,
    },
    compute::{cast, take},
    datatypes::{DataType, UInt64Type},
};

use crate::base::error::Result;

/// The result has no offset, at any depth.
pub(crate) fn compact(array: &dyn Array) -> Result<ArrayData> {
    let data = match array.data_type() {
        DataType::Utf8View => array.as_string_view().gc().into_data(),
        DataType::BinaryView => array.as_binary_view().gc().into_data(),
        DataType::Dictionary(..) => without_unused_values(array.as_any_dictionary())?,
        _ => {
            let data = array.to_data();
            let mut copy = MutableArrayData::new(vec![&data], false, data.len());
            copy.try_extend(0, 0, data.len())?;
            copy.freeze()
        }
    };
    if data.child_data().is_empty() {
        return Ok(data);
    }
    // The copy still shares its children's view buffers and dictionaries.
    let children = data
        .child_data()
        .iter()
        .map(|child| compact(&make_array(child.clone())));
    let children = children.collect::<Result<_>>()?;
    Ok(ArrayDataBuilder::from(data).child_data(children).build()?)
}

fn without_unused_values(dictionary: &dyn AnyDictionaryArray) -> Result<ArrayData> {
    let keys = cast(dictionary.keys(), &DataType::UInt64)?;
    let keys = keys.as_primitive::<UInt64Type>();
    let mut used: Vec<u64> = keys.iter().flatten().collect();
    used.sort_unstable();
    used.dedup();
    let renumbered: UInt64Array = keys
        .iter()
        .map(|key| key.map(|key| used.partition_point(|&other| other < key) as u64))
        .collect();
    let values = take(dictionary.values(), &UInt64Array::from(used), None)?;
    let keys = cast(&renumbered, dictionary.keys().data_type())?
        .into_data()
        .into_builder();
    Ok(keys
        .data_type(dictionary.data_type().clone())
        .child_data(vec![values.into_data()])
        .build()?)
}
