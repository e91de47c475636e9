//! Rules out the splits in which a filter cannot match, by footers and folder names.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, UInt64Array};
use arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, ScalarValue};
use datafusion::physical_expr::expressions::NegativeExpr;
use datafusion::physical_expr::{PhysicalExprRef, ScalarFunctionExpr, conjunction};
use datafusion::physical_optimizer::pruning::{PruningPredicateBuilder, PruningStatistics};
use hangar_origin::seam::has_log;

use crate::exec::filter::Condition;
use crate::listing::{SplitBounds, TableVersion};
use crate::mends::guards::inside_hint;
use crate::mends::overflow::is_checked_negation;

/// For each split of `table`, whether a row of it may pass `filters`, which refer to `schema`.
pub(super) fn may_match(
    table: &TableVersion,
    schema: &SchemaRef,
    filters: &[PhysicalExprRef],
) -> Vec<bool> {
    let mut kept: Vec<_> = table
        .splits()
        .iter()
        .map(|split| split.rows() > 0)
        .collect();
    let mut by_bounds = Vec::new();
    for filter in filters {
        match by_folders(table, schema, filter) {
            Some(passes) => kept
                .iter_mut()
                .zip(&passes)
                .for_each(|(kept, passes)| *kept &= passes == Some(true)),
            None => by_bounds.push(plainly(filter)),
        }
    }
    if !by_bounds.is_empty() {
        let pruning = PruningPredicateBuilder::new().with_file_schema(Arc::clone(schema));
        // A filter that cannot be turned into one on bounds rules nothing out.
        let passes = pruning
            .build(conjunction(by_bounds))
            .and_then(|pruning| pruning.prune(&Footers(table)).ok());
        kept.iter_mut()
            .zip(passes.unwrap_or_default())
            .for_each(|(kept, passes)| *kept &= passes);
    }
    kept
}

/// `filter` without the functions of Hangar's own that would hide its columns from DataFusion.
fn plainly(filter: &PhysicalExprRef) -> PhysicalExprRef {
    let filter = inside_hint(filter).unwrap_or(filter);
    let plain =
        Arc::clone(filter).transform_up(|part| {
            let call = part.downcast_ref::<ScalarFunctionExpr>();
            Ok(match call.map(|call| (call.fun(), call.args())) {
                Some((function, [operand])) if is_checked_negation(function) => Transformed::yes(
                    Arc::new(NegativeExpr::new(Arc::clone(operand))) as PhysicalExprRef,
                ),
                _ => Transformed::no(part),
            })
        });
    plain.map_or_else(|_| Arc::clone(filter), |plain| plain.data)
}

/// The answer for each split of a filter that names only partition columns, whatever its form.
fn by_folders(
    table: &TableVersion,
    schema: &SchemaRef,
    filter: &PhysicalExprRef,
) -> Option<BooleanArray> {
    if table.snapshot().partition_fields().is_empty() {
        return None;
    }
    let condition = Condition::new(filter, schema).ok()?;
    let values = condition.columns().iter().map(|&column| {
        let column = table.position(schema.field(column).name())?;
        table.partition_position(column)?;
        Some(Arc::clone(&table.bounds(column)?.min))
    });
    condition
        .evaluate(values.collect::<Option<_>>()?, table.splits().len())
        .ok()
}

struct Footers<'a>(&'a TableVersion);

impl Footers<'_> {
    fn bounds(&self, column: &Column) -> Option<&SplitBounds> {
        self.0.bounds(self.0.position(&column.name)?)
    }
}

impl PruningStatistics for Footers<'_> {
    fn min_values(&self, column: &Column) -> Option<ArrayRef> {
        Some(Arc::clone(&self.bounds(column)?.min))
    }

    fn max_values(&self, column: &Column) -> Option<ArrayRef> {
        Some(Arc::clone(&self.bounds(column)?.max))
    }

    fn num_containers(&self) -> usize {
        self.0.splits().len()
    }

    fn null_counts(&self, column: &Column) -> Option<ArrayRef> {
        Some(Arc::new(self.bounds(column)?.null_count.clone()))
    }

    fn row_counts(&self) -> Option<ArrayRef> {
        let rows = self.0.splits().iter().map(|split| split.rows() as u64);
        Some(Arc::new(UInt64Array::from_iter_values(rows)))
    }

    /// A log may know that a file has none of the values, as when they hash to other buckets.
    fn contained(&self, column: &Column, values: &HashSet<ScalarValue>) -> Option<BooleanArray> {
        let field = self.0.keyed(self.0.position(&column.name)?);
        if !has_log(self.0.snapshot().format()) {
            return None;
        }
        let values = ScalarValue::iter_to_array(values.iter().cloned()).ok();
        let values = values.filter(|values| values.data_type() == field.data_type())?;
        let files = self.0.snapshot().table_files().iter().flat_map(|file| {
            let answer = (!file.data.may_hold(field, &values)).then_some(false);
            std::iter::repeat_n(answer, file.data.splits())
        });
        Some(files.collect::<Vec<_>>().into())
    }
}
