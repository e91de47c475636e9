//! The least and greatest value and the nulls of one column, split by split.

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, UInt64Array};
use arrow::compute::kernels::cmp::lt_eq;
use arrow::compute::{SortOptions, concat, sort_limit, take};
use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, ScalarValue};
use hangar_origin::seam::relabel;

use super::TableVersion;

/// Arrays with a row per split, null where nothing is known. They include deleted rows.
pub(crate) struct SplitBounds {
    pub(crate) min: ArrayRef,
    pub(crate) max: ArrayRef,
    pub(crate) null_count: UInt64Array,
    /// The same for the whole table. DataFusion answers aggregates from what is marked exact.
    pub(crate) whole: ColumnStatistics,
    /// Whether no value of a split is above any of the next.
    pub(crate) ascending: bool,
}

impl SplitBounds {
    pub(super) fn read(table: &TableVersion, column: usize) -> Option<Self> {
        match table.partition_position(column) {
            Some(position) => Self::of_folders(table, position),
            None => Self::of_footers(table, column),
        }
    }

    fn of_folders(table: &TableVersion, position: usize) -> Option<Self> {
        let files = (0..).zip(table.snapshot().table_files());
        let file_of_split =
            files.flat_map(|(index, file)| std::iter::repeat_n(index, file.data.splits()));
        let per_file = table.snapshot().partition_column(position);
        let values = take(
            per_file,
            &UInt64Array::from_iter_values(file_of_split),
            None,
        )
        .ok()?;
        let splits = table.splits().iter().enumerate();
        let nulls = splits.map(|(index, split)| {
            if values.is_null(index) {
                split.rows() as u64
            } else {
                0
            }
        });
        let null_count = UInt64Array::from_iter_values(nulls);
        let exact = BooleanArray::from(vec![true; values.len()]);
        Some(Self::new(
            table,
            (values.clone(), &exact),
            (values, &exact),
            null_count,
        ))
    }

    fn of_footers(table: &TableVersion, column: usize) -> Option<Self> {
        let field = table.keyed(column);
        let files: Vec<_> = table
            .snapshot()
            .table_files()
            .iter()
            .map(|file| file.data.statistics(field))
            .collect();
        let join = |part: fn(&hangar_origin::ColumnStatistics) -> &dyn Array| {
            concat(&files.iter().map(part).collect::<Vec<_>>()).ok()
        };
        let shown = |bounds| relabel(&bounds, table.schema().field(column).data_type()).ok();
        Some(Self::new(
            table,
            (
                shown(join(|file| &file.min)?)?,
                join(|file| &file.min_exact)?.as_boolean(),
            ),
            (
                shown(join(|file| &file.max)?)?,
                join(|file| &file.max_exact)?.as_boolean(),
            ),
            join(|file| &file.null_count)?.as_primitive().clone(),
        ))
    }

    fn new(
        table: &TableVersion,
        (min, min_exact): (ArrayRef, &BooleanArray),
        (max, max_exact): (ArrayRef, &BooleanArray),
        null_count: UInt64Array,
    ) -> Self {
        let mut whole = ColumnStatistics::new_unknown();
        if null_count.null_count() == 0 {
            whole.null_count = Precision::Exact(
                null_count
                    .values()
                    .iter()
                    .fold(0, |sum: usize, &nulls| sum.saturating_add(nulls as usize)),
            );
        }
        let mut nulls = table.splits().iter().zip(&null_count);
        if nulls.any(|(split, nulls)| {
            (split.mask.is_some() || split.is_placeholder()) && nulls != Some(0)
        }) {
            whole.null_count = whole.null_count.to_inexact();
        }
        whole.min_value = extreme(table, &min, min_exact, &null_count, false);
        whole.max_value = extreme(table, &max, max_exact, &null_count, true);
        let joins = min.len().saturating_sub(1);
        let ascending = lt_eq(&max.slice(0, joins), &min.slice(min.len() - joins, joins))
            .is_ok_and(|in_order| in_order.true_count() == joins);
        Self {
            min,
            max,
            null_count,
            whole,
            ascending,
        }
    }
}

/// The least or greatest of `bounds`, if every split that may hold a value has one.
fn extreme(
    table: &TableVersion,
    bounds: &ArrayRef,
    exact: &BooleanArray,
    null_count: &UInt64Array,
    descending: bool,
) -> Precision<ScalarValue> {
    let mut all_exact = true;
    for (index, split) in table.splits().iter().enumerate() {
        let no_values = split.rows() == 0
            || (null_count.is_valid(index) && null_count.value(index) == split.rows() as u64);
        // The row that had the bound may be deleted.
        all_exact &= split.mask.is_none() && !split.is_placeholder();
        match (bounds.is_valid(index), no_values) {
            (false, false) => return Precision::Absent,
            (false, true) => {}
            // A bound on a split with no values is not one of the table's values.
            (true, _) => all_exact &= !no_values && exact.is_valid(index) && exact.value(index),
        }
    }
    let order = SortOptions {
        descending,
        nulls_first: false,
    };
    let first = sort_limit(bounds, Some(order), Some(1))
        .ok()
        .filter(|first| first.len() == 1 && first.is_valid(0));
    match first.and_then(|first| ScalarValue::try_from_array(&first, 0).ok()) {
        Some(value) if all_exact => Precision::Exact(value),
        Some(value) => Precision::Inexact(value),
        None => Precision::Absent,
    }
}
