//! Follows a column through a plan by position. Names will not do: a join can have two of one name.

use datafusion::common::JoinSide;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::joins::utils::build_join_schema;
use datafusion::physical_plan::projection::ProjectionExec;

use crate::base::expr::position;
use crate::exec::operators::Operator;

/// The input column that `plan`, a node with one input, passes on unchanged as `output`.
pub(super) fn input_column(plan: &dyn ExecutionPlan, output: usize) -> Option<usize> {
    if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        return position(&projection.expr().get(output)?.expr);
    }
    if let Some(filter) = plan.downcast_ref::<FilterExec>() {
        return filter
            .projection()
            .as_ref()
            .map_or(Some(output), |projection| projection.get(output).copied());
    }
    if let Some(aggregate) = plan.downcast_ref::<AggregateExec>() {
        let groups = aggregate.group_expr();
        return position(&groups.expr().get(output)?.0).filter(|_| groups.is_single());
    }
    Operator::of(plan).keeps_columns.then_some(output)
}

/// For each output column of `join`, its side and its position there.
pub(super) fn join_columns(join: &HashJoinExec) -> Vec<(JoinSide, usize)> {
    let (_, columns) = build_join_schema(
        &join.left().schema(),
        &join.right().schema(),
        join.join_type(),
    );
    let source = |position: usize| (columns[position].side, columns[position].index);
    match &join.projection {
        Some(projection) => projection.iter().copied().map(source).collect(),
        None => (0..columns.len()).map(source).collect(),
    }
}
