//! Finds the columns, and parts of columns, that a footer shows to hold only nulls.

use std::sync::Arc;

use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{Field, FieldRef};

use super::file::ParquetFile;

/// The type of the file's own `field`, with `Null` for each part that holds no value.
pub(super) fn type_of_values(file: &ParquetFile, field: &Field) -> DataType {
    let is_blank = |leaf: usize| {
        let groups = file.metadata().row_groups().iter();
        groups.map(|group| group.column(leaf)).all(|chunk| {
            let nulls = chunk.statistics().and_then(|it| it.null_count_opt());
            chunk.num_values() == 0 || nulls == Some(chunk.num_values() as u64)
        })
    };
    let leaves = file
        .column(field.name())
        .map_or(0..0, |it| it.leaves.clone());
    let blanks: Vec<bool> = leaves.map(is_blank).collect();
    if blanks.iter().all(|blank| *blank) {
        return Null;
    }
    let mut blanks = blanks.into_iter();
    let blanked = blank(field.data_type(), &mut blanks);
    // A type that is decoded from several leaves is out of step with them.
    match blanks.next() {
        None => blanked,
        Some(_) => field.data_type().clone(),
    }
}

/// Takes one of `blanks` for each leaf of `data_type`.
fn blank(data_type: &DataType, blanks: &mut std::vec::IntoIter<bool>) -> DataType {
    let mut field = |field: &FieldRef| {
        let data_type = blank(field.data_type(), blanks);
        Arc::new(Field::clone(field).with_data_type(data_type))
    };
    match data_type {
        Struct(fields) => Struct(fields.iter().map(field).collect()),
        List(item) => List(field(item)),
        LargeList(item) => LargeList(field(item)),
        FixedSizeList(item, size) => FixedSizeList(field(item), *size),
        Map(entries, sorted) => Map(field(entries), *sorted),
        leaf => match blanks.next() {
            Some(true) => Null,
            _ => leaf.clone(),
        },
    }
}
