//! A tree of inner joins, taken apart into its inputs and the conditions between them.
//!
//! Every column of every input gets a number of its own, and the expressions here use those.

use std::sync::Arc;

use datafusion::common::{JoinSide, JoinType, NullEquality, Result};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{PhysicalExprRef, split_conjunction};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::projection::ProjectionExec;

use super::columns::join_columns;
use crate::base::expr::{position, remap};
use crate::mends::guards::can_raise;

#[derive(Default)]
pub(super) struct JoinGraph {
    pub(super) inputs: Vec<Arc<dyn ExecutionPlan>>,
    /// For each column number, the input that it belongs to.
    pub(super) input_of_column: Vec<usize>,
    /// Sets of expressions that must all be equal.
    pub(super) classes: Vec<Vec<PhysicalExprRef>>,
    /// The other conditions.
    pub(super) filters: Vec<PhysicalExprRef>,
    /// The numbers of the columns that the tree returns.
    pub(super) output: Vec<usize>,
}

impl JoinGraph {
    /// The graph of the joins from `plan` down, if it is a join that may be reordered and each key
    /// comes from one input.
    pub(super) fn of(plan: &Arc<dyn ExecutionPlan>) -> Result<Option<Self>> {
        if reorderable(plan).is_none() {
            return Ok(None);
        }
        let mut graph = Self::default();
        graph.output = graph.add(plan)?;
        let simple_keys = graph
            .classes
            .iter()
            .flatten()
            .all(|key| graph.inputs_of(key).len() == 1);
        Ok(simple_keys.then_some(graph))
    }

    /// The inputs that `expr` refers to, in order.
    pub(super) fn inputs_of(&self, expr: &PhysicalExprRef) -> Vec<usize> {
        let mut inputs: Vec<_> = collect_columns(expr)
            .iter()
            .map(|column| self.input_of_column[column.index()])
            .collect();
        inputs.sort_unstable();
        inputs.dedup();
        inputs
    }

    /// Adds `plan`, and returns the numbers of its columns.
    fn add(&mut self, plan: &Arc<dyn ExecutionPlan>) -> Result<Vec<usize>> {
        if let Some(join) = reorderable(plan) {
            return self.add_join(join);
        }
        if let Some(projection) = plan.downcast_ref::<ProjectionExec>()
            && reorderable(projection.input()).is_some()
            && let Some(picked) = projection
                .expr()
                .iter()
                .map(|item| position(&item.expr))
                .collect::<Option<Vec<_>>>()
        {
            let numbers = self.add(projection.input())?;
            return Ok(picked.into_iter().map(|column| numbers[column]).collect());
        }
        let first = self.input_of_column.len();
        self.input_of_column
            .resize(first + plan.schema().fields().len(), self.inputs.len());
        self.inputs.push(Arc::clone(plan));
        Ok((first..self.input_of_column.len()).collect())
    }

    fn add_join(&mut self, join: &HashJoinExec) -> Result<Vec<usize>> {
        let (left, right) = (self.add(join.left())?, self.add(join.right())?);
        let number = |side, column: usize| {
            if side == JoinSide::Left {
                left[column]
            } else {
                right[column]
            }
        };
        for (on_left, on_right) in join.on() {
            self.equate(
                renumber(on_left, |column| left[column])?,
                renumber(on_right, |column| right[column])?,
            );
        }
        if let Some(filter) = join.filter() {
            let columns = filter.column_indices();
            let filter = renumber(filter.expression(), |column| {
                number(columns[column].side, columns[column].index)
            })?;
            self.filters
                .extend(split_conjunction(&filter).into_iter().cloned());
        }
        Ok(join_columns(join)
            .into_iter()
            .map(|(side, column)| number(side, column))
            .collect())
    }

    fn equate(&mut self, left: PhysicalExprRef, right: PhysicalExprRef) {
        let joined = self
            .classes
            .extract_if(.., |class| class.contains(&left) || class.contains(&right));
        let mut class: Vec<_> = joined.flatten().collect();
        for key in [left, right] {
            if !class.contains(&key) {
                class.push(key);
            }
        }
        self.classes.push(class);
    }
}

/// Names are dropped, so that a column is equal to itself under any alias.
fn renumber(expr: &PhysicalExprRef, number: impl Fn(usize) -> usize) -> Result<PhysicalExprRef> {
    remap(expr, |column| Ok(Column::new("", number(column.index()))))
}

fn reorderable(plan: &Arc<dyn ExecutionPlan>) -> Option<&HashJoinExec> {
    plan.downcast_ref::<HashJoinExec>().filter(|join| {
        let keys = join.on().iter().flat_map(|(left, right)| [left, right]);
        *join.join_type() == JoinType::Inner
            && join.null_equality() == NullEquality::NullEqualsNothing
            && join.fetch().is_none()
            && !keys
                .chain(join.filter().map(|filter| filter.expression()))
                .any(is_volatile)
            && !may_fail(join)
    })
}

/// In another order, such a join could fail on a row that the joins below it remove.
fn may_fail(join: &HashJoinExec) -> bool {
    let (left, right) = (join.left().schema(), join.right().schema());
    let mut keys = join.on().iter();
    keys.any(|key| can_raise(&key.0, &left) || can_raise(&key.1, &right))
        || (join.filter()).is_some_and(|filter| can_raise(filter.expression(), filter.schema()))
}
