//! `GROUP BY` on keys of integers, decimals, times and strings.
//!
//! Hangar finds each row's group, and DataFusion's accumulators do the adding up. So every
//! aggregate function works, and partial results are in the form that DataFusion's own operator takes.

mod alone;
mod dictionaries;
mod distinct;
mod input;
mod shards;
mod spill;
mod table;

use std::sync::Arc;

use arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::{Column, lit};
use datafusion::physical_plan::aggregates::{
    AggregateExec, AggregateInputMode, AggregateOutputMode, PhysicalGroupBy,
};
use datafusion::physical_plan::{ExecutionPlan, displayable};
use hangar_compute::KeyLayout;

use self::dictionaries::with_numbers;
use super::formula::Formulas;
use super::node::{Algorithm, Batches, Run};
use crate::base::expr::position;

/// Which rows are brought together.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Grouping {
    /// Those of each partition, as the replaced node does.
    EachPartition,
    /// The same, where the rows of a group are next to each other. The groups keep their order.
    Runs,
    /// Those of all partitions. It does the work of a partial aggregate, an exchange and a final one.
    AllPartitions,
}

pub(crate) struct Aggregation {
    stock: Arc<AggregateExec>,
    grouping: Grouping,
    /// The keys, then the arguments of each call, then the filters of those that have one.
    formulas: Formulas,
    /// For each call, the number of its arguments and whether it has a filter.
    arity: Vec<(usize, bool)>,
    /// For each call, the number of columns in its partial result.
    state_widths: Vec<usize>,
    /// The grouping sets, if there are any, over a batch of the keys.
    sets: Option<(PhysicalGroupBy, SchemaRef)>,
    /// The keys whose strings are replaced by numbers, here and in `layout` and `states`.
    numbered: Vec<usize>,
    layout: KeyLayout,
    /// The keys, and the partial results of the calls.
    states: SchemaRef,
    reads_states: bool,
    writes_states: bool,
}

impl Aggregation {
    /// What `stock` computes. Unless that is for each partition, it also finishes a partial aggregate.
    /// `None` for an aggregate that is left to DataFusion.
    /// `joined` says whether an input column comes from the build side of a join.
    pub(crate) fn of(
        stock: &AggregateExec,
        grouping: Grouping,
        joined: impl Fn(usize) -> bool,
    ) -> Result<Option<Self>> {
        let (input, keys) = (stock.input().schema(), stock.group_expr().expr());
        let is_numbered = |column: usize| {
            *input.field(column).data_type() == DataType::Utf8View && joined(column)
        };
        let numbered =
            (0..keys.len()).filter(|&key| position(&keys[key].0).is_some_and(is_numbered));
        let numbered = numbered
            .filter(|_| grouping == Grouping::AllPartitions)
            .collect();
        let reads_states = stock.mode().input_mode() == AggregateInputMode::Partial;
        Self::reading(stock, input, reads_states, grouping, numbered)
    }

    /// The grouping sets of `stock`, from the partial results of this, which groups by all of its keys.
    pub(crate) fn rolled_up(&self, stock: &AggregateExec) -> Result<Option<Self>> {
        let numbered = self.numbered.clone();
        Self::reading(
            stock,
            self.stock.schema(),
            true,
            Grouping::AllPartitions,
            numbered,
        )
    }

    /// Returns partial results, with one row for each group unless it has had to spill.
    pub(crate) fn left_partial(self) -> Self {
        Self {
            writes_states: true,
            ..self
        }
    }

    /// The input columns that may come as dictionary codes.
    pub(crate) fn taking_codes(&self) -> Vec<usize> {
        let is_hashed = self.grouping != Grouping::Runs;
        (self.formulas).taking_codes(|formula| is_hashed && formula < self.key_count())
    }

    fn reading(
        stock: &AggregateExec,
        input: SchemaRef,
        reads_states: bool,
        grouping: Grouping,
        numbered: Vec<usize>,
    ) -> Result<Option<Self>> {
        let (groups, calls) = (stock.group_expr(), stock.aggr_expr());
        let (key_count, output) = (
            groups.expr().len(),
            with_numbers(stock.schema().fields(), &numbered),
        );
        let keys = &output.fields()[..groups.num_group_exprs()];
        let is_plain = key_count > 0
            && stock.limit_options().is_none()
            && calls.iter().all(|call| call.order_bys().is_empty());
        let layout = KeyLayout::new(keys.iter().map(|key| key.data_type().clone()));
        let Some(layout) = layout.filter(|_| is_plain) else {
            return Ok(None);
        };

        let (mut states, mut arity, mut state_widths) = (keys.to_vec(), Vec::new(), Vec::new());
        let (mut exprs, mut filters) = (groups.input_exprs(), Vec::new());
        for (call, filter) in calls.iter().zip(stock.filter_expr()) {
            let (fields, arguments) = (call.state_fields()?, call.expressions());
            arity.push((arguments.len(), filter.is_some()));
            state_widths.push(fields.len());
            states.extend(fields);
            exprs.extend(arguments);
            filters.extend(filter.clone());
        }
        exprs.append(&mut filters);
        if reads_states {
            exprs = columns(&input).map(|(column, _)| column).collect();
        }
        let sets = groups.has_grouping_set().then(|| {
            let keys = Arc::new(Schema::new(&keys[..key_count]));
            let (mut nulls, sets) = (groups.null_expr().to_vec(), groups.groups().to_vec());
            (numbered.iter()).for_each(|&key| nulls[key].0 = lit(ScalarValue::UInt32(None)));
            (
                PhysicalGroupBy::new(columns(&keys).collect(), nulls, sets, true),
                keys,
            )
        });
        let states = states
            .iter()
            .map(|it| it.as_ref().clone().with_nullable(true));
        Ok(Some(Self {
            stock: Arc::new(stock.clone()),
            grouping,
            formulas: Formulas::new(exprs, input)?,
            arity,
            state_widths,
            sets,
            numbered,
            layout,
            states: Arc::new(Schema::new(states.collect::<Vec<_>>())),
            reads_states,
            writes_states: grouping == Grouping::EachPartition
                && stock.mode().output_mode() == AggregateOutputMode::Partial,
        }))
    }

    fn calls(&self) -> &[Arc<AggregateFunctionExpr>] {
        self.stock.aggr_expr()
    }

    /// Without the number of the grouping set.
    fn key_count(&self) -> usize {
        self.stock.group_expr().expr().len()
    }
}

/// Each column of `schema`, with its name.
fn columns(schema: &Schema) -> impl Iterator<Item = (PhysicalExprRef, String)> {
    let fields = schema.fields().iter().enumerate();
    fields.map(|(index, it)| {
        (
            Arc::new(Column::new(it.name(), index)) as _,
            it.name().clone(),
        )
    })
}

impl Algorithm for Aggregation {
    fn name(&self) -> &'static str {
        "HangarAggregateExec"
    }

    fn details(&self) -> Option<String> {
        let mode = match self.grouping {
            Grouping::EachPartition => return None,
            Grouping::Runs => "Runs",
            Grouping::AllPartitions if self.writes_states => "Finest",
            Grouping::AllPartitions => "Whole",
        };
        let line = displayable(&*self.stock).one_line().to_string();
        let (_, rest) = line.trim_end().split_once(", ").unwrap_or_default();
        Some(format!("mode={mode}, {rest}"))
    }

    fn execute(self: Arc<Self>, run: Run<'_>) -> Result<Batches> {
        match self.grouping {
            Grouping::Runs => alone::group_runs(self, run),
            Grouping::EachPartition if self.writes_states => alone::group_partly(self, run),
            _ => shards::group(self, run),
        }
    }
}
