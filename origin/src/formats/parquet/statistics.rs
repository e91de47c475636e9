//! Row group statistics, kept only where the format says that they hold.

use arrow::array::{Array, ArrayRef, BooleanArray, new_null_array};
use arrow::compute::kernels::cmp::gt;
use arrow::compute::nullif;
use arrow::datatypes::{DataType, Field};
use parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use parquet::basic::{ColumnOrder, SortOrder, Type};
use parquet::errors::ParquetError;
use parquet::file::statistics::Statistics;

use super::file::{Column, ParquetFile};
use super::panics::blame_file;
use crate::formats::seam::statistics::ColumnStatistics;
use crate::schema::conform::conform;
use crate::schema::widen::widen;

impl ParquetFile {
    /// What the footer vouches for about a column, in the type of `field`. A column that the file
    /// lacks is all null, so do not ask about partition columns.
    pub fn statistics(&self, field: &Field) -> ColumnStatistics {
        of_column(self, field)
    }
}

fn of_column(file: &ParquetFile, field: &Field) -> ColumnStatistics {
    let groups = 0..file.row_groups();
    let column = file.column(field.name());
    let flat = column.filter(|column| !column.decoded.data_type().is_nested());
    let written = |group: usize| {
        file.metadata()
            .row_group(group)
            .column(flat?.leaves.start)
            .statistics()
    };

    let null_count = groups.clone().map(|group| {
        let rows = file.rows(group) as u64;
        match column.map(|column| &column.field) {
            None => Some(rows),
            Some(field) if field.data_type().is_null() => Some(rows),
            Some(field) if !field.is_nullable() => Some(0),
            Some(_) => written(group)?
                .null_count_opt()
                .filter(|nulls| *nulls <= rows),
        }
    });
    let url = &file.file_ref().url;
    let bounds =
        flat.and_then(|column| blame_file(url, || bounds(file, column, field.data_type())).ok()?);
    let (min, max) = bounds.unwrap_or_else(|| {
        let unknown = new_null_array(field.data_type(), groups.len());
        (unknown.clone(), unknown)
    });
    let exact = |bound: &ArrayRef, is_exact: fn(&Statistics) -> bool| {
        let flags = groups
            .clone()
            .map(|group| bound.is_valid(group) && written(group).is_some_and(is_exact));
        BooleanArray::from(flags.collect::<Vec<_>>())
    };
    ColumnStatistics {
        null_count: null_count.collect(),
        min_exact: exact(&min, Statistics::min_is_exact),
        max_exact: exact(&max, Statistics::max_is_exact),
        min,
        max,
    }
}

fn bounds(
    file: &ParquetFile,
    column: &Column,
    wanted: &DataType,
) -> Result<Option<(ArrayRef, ArrayRef)>, ParquetError> {
    let stored = column.decoded.data_type();
    // Only a widening is sure to keep the order.
    if stored.is_floating() || stored.is_null() || widen(wanted, stored).as_ref() != Some(wanted) {
        return Ok(None);
    }
    let (metadata, leaf) = (file.metadata(), column.leaves.start);
    let schema = metadata.file_metadata().schema_descr();
    let descriptor = schema.column(leaf);
    // Old writers compared everything as signed, which is right only for these.
    let any_writer_agrees = match descriptor.physical_type() {
        Type::BOOLEAN => true,
        Type::INT32 | Type::INT64 => descriptor.sort_order() == SortOrder::SIGNED,
        _ => false,
    };
    let order_is_declared = match metadata.file_metadata().column_order(leaf) {
        ColumnOrder::TYPE_DEFINED_ORDER(SortOrder::SIGNED | SortOrder::UNSIGNED) => true,
        ColumnOrder::UNDEFINED => false,
        _ => return Ok(None),
    };
    let converter = StatisticsConverter::from_column_index(leaf, &column.decoded, schema)?;
    let min = converter.row_group_mins(metadata.row_groups())?;
    let max = converter.row_group_maxes(metadata.row_groups())?;
    let inverted = gt(&min, &max)?;
    let doubtful = metadata
        .row_groups()
        .iter()
        .zip(&inverted)
        .map(|(group, inverted)| {
            let is_current = group
                .column(leaf)
                .statistics()
                .is_some_and(|it| !it.is_min_max_deprecated());
            let ordered = any_writer_agrees || (order_is_declared && is_current);
            !ordered || inverted == Some(true) || group.num_rows() == 0
        });
    let doubtful = BooleanArray::from(doubtful.collect::<Vec<_>>());
    Ok(Some((
        conform(&nullif(&min, &doubtful)?, wanted)?,
        conform(&nullif(&max, &doubtful)?, wanted)?,
    )))
}
