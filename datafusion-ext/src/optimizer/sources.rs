//! Follows a column of a logical plan down to its table, to find its least and greatest value.

use std::cell::Cell;

use datafusion::common::{Column, ScalarValue};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan};

use crate::listing::Pins;
use crate::mends::constants::in_nanos;
use crate::mends::overflow::{Range, Ranges};
use crate::mends::rewriting::Inputs;
use crate::table::HangarTable;

/// How many plan nodes one search may visit.
const MAX_STEPS: usize = 1000;

/// The range of a column of one of `plans`: of its integers, or of its instants in nanoseconds.
/// With `certain`, only from a listing that the scan is sure to read.
pub(super) fn column_range(
    plans: &[&LogicalPlan],
    column: &Column,
    certain: bool,
) -> Option<Range> {
    let steps_left = Cell::new(MAX_STEPS);
    Search {
        steps_left,
        certain,
    }
    .among(plans, column)
}

struct Search {
    steps_left: Cell<usize>,
    certain: bool,
}

impl Search {
    fn among(&self, plans: &[&LogicalPlan], column: &Column) -> Option<Range> {
        let mut plans = plans.iter();
        let (plan, position) =
            plans.find_map(|plan| Some((plan, plan.schema().maybe_index_of_column(column)?)))?;
        self.at(plan, position)
    }

    #[recursive::recursive]
    fn at(&self, plan: &LogicalPlan, position: usize) -> Option<Range> {
        self.steps_left.set(self.steps_left.get().checked_sub(1)?);
        let column = Column::from(plan.schema().qualified_field(position));
        match plan {
            LogicalPlan::TableScan(scan) => of_table(scan, &column.name, self.certain),
            LogicalPlan::SubqueryAlias(alias) => self.at(&alias.input, position),
            LogicalPlan::Projection(projection) => {
                let ranges = Ranges {
                    inputs: &Inputs::of(plan),
                    of_column: &|column| self.among(&[&*projection.input], column),
                };
                match projection.expr.get(position)? {
                    Expr::Alias(alias) if alias.expr.try_as_col().is_some() => {
                        (ranges.of_column)(alias.expr.try_as_col()?)
                    }
                    Expr::Column(column) => (ranges.of_column)(column),
                    other => ranges.of(other),
                }
            }
            LogicalPlan::Union(union) => {
                let mut ranges = union.inputs.iter().map(|input| self.at(input, position));
                let first = ranges.next()??;
                ranges.try_fold(first, |all, range| Some(all.joined(range?)))
            }
            LogicalPlan::Aggregate(aggregate) => {
                let key = aggregate.group_expr.get(position)?.try_as_col()?;
                self.among(&[&*aggregate.input], key)
            }
            LogicalPlan::Filter(_)
            | LogicalPlan::Join(_)
            | LogicalPlan::Limit(_)
            | LogicalPlan::Sort(_)
            | LogicalPlan::Window(_) => self.among(&plan.inputs(), &column),
            _ => None,
        }
    }
}

fn of_table(scan: &TableScan, column: &str, certain: bool) -> Option<Range> {
    let table = hangar_table(scan).filter(|table| !table.is_pinned())?;
    let version = table.version();
    // Otherwise the scan lists the files again, and may find new values.
    if certain && !Pins::current()?.holds(version) {
        return None;
    }
    let bounds = &version.bounds(version.position(column)?)?.whole;
    let point = |value: &ScalarValue| {
        let instant = |least| Range {
            least,
            greatest: least,
        };
        Range::of_value(value).or_else(|| in_nanos(value).map(instant))
    };
    Some(point(bounds.min_value.get_value()?)?.joined(point(bounds.max_value.get_value()?)?))
}

/// The Hangar table that `scan` reads, if it reads one.
pub(super) fn hangar_table(scan: &TableScan) -> Option<HangarTable> {
    let provider = source_as_provider(&scan.source).ok()?;
    provider.downcast_ref::<HangarTable>().cloned()
}
