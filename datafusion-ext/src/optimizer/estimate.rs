//! How many rows each node of a plan returns.
//!
//! A column keeps the distinct count that it has in its table, whatever filters have done since.
//! The rows of a join are then those of both sides over the larger such count, which is right for
//! a foreign key however either side is filtered.

use datafusion::common::{JoinSide, JoinType};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateInputMode};
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::{CrossJoinExec, HashJoinExec};
use datafusion::physical_plan::union::{InterleaveExec, UnionExec};
use datafusion::physical_plan::{ExecutionPlan, StatisticsArgs, StatisticsContext};

use super::columns::{input_column, join_columns};
use crate::exec::HangarScanExec;

/// The share of rows taken to pass a condition of which nothing is known.
pub(super) const UNKNOWN_SELECTIVITY: f64 = 0.2;

#[derive(Debug, Clone)]
pub(super) struct Estimate {
    pub(super) rows: f64,
    pub(super) columns: Vec<Domain>,
}

/// The values that a column draws from.
#[derive(Debug, Clone, Copy)]
pub(super) struct Domain {
    pub(super) distinct: f64,
    /// The rows of its table, which bound the distinct values of any set of columns there.
    pub(super) table_rows: f64,
}

impl Domain {
    fn unique(rows: f64) -> Self {
        Self {
            distinct: rows.max(1.0),
            table_rows: rows.max(1.0),
        }
    }
}

/// By how much equality on `keys`, each a pair of domains, divides the product of two sides.
pub(super) fn join_divisor(keys: impl Iterator<Item = (Domain, Domain)>) -> f64 {
    let (mut product, mut largest, mut combinations) = (1.0_f64, 1.0_f64, 1.0_f64);
    for (left, right) in keys {
        let distinct = left.distinct.max(right.distinct);
        product *= distinct;
        largest = largest.max(distinct);
        combinations = combinations.max(left.table_rows.min(right.table_rows));
    }
    // The parts of a compound key are not independent: it has at most a value per row.
    product.min(combinations.max(largest))
}

/// The rows that `plan` is thought to return. `None` if it has a source of unknown size.
pub(crate) fn estimate_rows(plan: &dyn ExecutionPlan) -> Option<f64> {
    fn estimate(plan: &dyn ExecutionPlan) -> Option<Estimate> {
        let inputs = plan.children().into_iter().map(|input| estimate(&**input));
        Estimate::of(plan, &inputs.collect::<Option<Vec<_>>>()?)
    }
    Some(estimate(plan)?.rows)
}

impl Estimate {
    /// The estimate for `plan`, given those of its inputs. `None` for a source of unknown size.
    pub(super) fn of(plan: &dyn ExecutionPlan, inputs: &[Self]) -> Option<Self> {
        let width = plan.schema().fields().len();
        let opaque = |rows: f64| Self {
            rows,
            columns: vec![Domain::unique(rows); width],
        };
        let mut estimate = if let Some(scan) = plan.downcast_ref::<HangarScanExec>() {
            Self::of_scan(scan)
        } else if let (Some(join), [left, right]) = (plan.downcast_ref::<HashJoinExec>(), inputs) {
            Self::of_join(join, left, right)
        } else if let (true, [left, right]) = (plan.is::<CrossJoinExec>(), inputs) {
            Self {
                rows: left.rows * right.rows,
                columns: [&left.columns[..], &right.columns].concat(),
            }
        } else if plan.is::<UnionExec>() || plan.is::<InterleaveExec>() {
            Self::of_union(inputs, width)
        } else if let [input] = inputs {
            let rows = input.rows_after(plan);
            let domain = |output| {
                input_column(plan, output).and_then(|column| input.columns.get(column).copied())
            };
            Self {
                rows,
                columns: (0..width)
                    .map(|output| domain(output).unwrap_or(Domain::unique(rows)))
                    .collect(),
            }
        } else if inputs.is_empty() {
            let statistics = StatisticsContext::new()
                .compute(plan, &StatisticsArgs::new())
                .ok()?;
            opaque(*statistics.num_rows.get_value()? as f64)
        } else {
            opaque(inputs.iter().map(|input| input.rows).fold(1.0, f64::max))
        };
        estimate.rows = plan
            .fetch()
            .map_or(estimate.rows, |limit| estimate.rows.min(limit as f64))
            .max(1.0);
        Some(estimate)
    }

    /// The domain of an expression over these columns: that of its most varied column.
    pub(super) fn domain(&self, expr: &PhysicalExprRef) -> Domain {
        let columns = collect_columns(expr)
            .into_iter()
            .filter_map(|column| self.columns.get(column.index()).copied());
        columns
            .max_by(|a, b| a.distinct.total_cmp(&b.distinct))
            .unwrap_or(Domain::unique(1.0))
    }

    fn of_scan(scan: &HangarScanExec) -> Self {
        let unique = Domain::unique(scan.table_rows() as f64);
        let domain = |&column: &usize| Domain {
            distinct: scan.distinct(column).unwrap_or(unique.distinct),
            ..unique
        };
        Self {
            rows: scan.estimate_rows(),
            columns: scan.spec().output.iter().map(domain).collect(),
        }
    }

    /// The inputs are taken to draw from the same values, as sales and returns do from the same days.
    fn of_union(inputs: &[Self], width: usize) -> Self {
        let domain = |column: usize| {
            let all = inputs.iter().filter_map(|input| input.columns.get(column));
            Domain {
                distinct: all.clone().map(|it| it.distinct).fold(1.0, f64::max),
                table_rows: all.map(|it| it.table_rows).sum(),
            }
        };
        Self {
            rows: inputs.iter().map(|input| input.rows).sum(),
            columns: (0..width).map(domain).collect(),
        }
    }

    fn of_join(join: &HashJoinExec, left: &Self, right: &Self) -> Self {
        let divisor = join_divisor(
            join.on()
                .iter()
                .map(|(on_left, on_right)| (left.domain(on_left), right.domain(on_right))),
        );
        let passing = if join.filter().is_some() { 0.5 } else { 1.0 };
        let pairs = left.rows * right.rows / divisor * passing;
        let matched = |side: &Self| pairs.min(side.rows * passing);
        let unmatched =
            |side: &Self| (side.rows - matched(side)).max(side.rows * UNKNOWN_SELECTIVITY);
        let rows = match join.join_type() {
            JoinType::Inner => pairs,
            JoinType::Left => pairs.max(left.rows),
            JoinType::Right => pairs.max(right.rows),
            JoinType::Full => pairs.max(left.rows).max(right.rows),
            JoinType::LeftSemi => matched(left),
            JoinType::RightSemi => matched(right),
            JoinType::LeftAnti => unmatched(left),
            JoinType::RightAnti => unmatched(right),
            JoinType::LeftMark => left.rows,
            JoinType::RightMark => right.rows,
        };
        let columns = join_columns(join)
            .into_iter()
            .map(|(side, column)| match side {
                JoinSide::Left => left.columns[column],
                JoinSide::Right => right.columns[column],
                JoinSide::None => Domain::unique(2.0),
            });
        Self {
            rows,
            columns: columns.collect(),
        }
    }

    /// The rows that `plan` makes of these.
    fn rows_after(&self, plan: &dyn ExecutionPlan) -> f64 {
        match plan.downcast_ref::<AggregateExec>() {
            Some(aggregate) if aggregate.mode().input_mode() == AggregateInputMode::Raw => {
                let keys = aggregate
                    .group_expr()
                    .expr()
                    .iter()
                    .map(|(key, _)| self.domain(key).distinct);
                keys.product::<f64>().min(self.rows)
            }
            _ if plan.is::<FilterExec>() => self.rows * UNKNOWN_SELECTIVITY,
            _ => self.rows,
        }
    }
}
