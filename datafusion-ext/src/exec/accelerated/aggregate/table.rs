//! Groups, with what each call has added up for them.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, UInt64Array};
use datafusion::common::Result;
use datafusion::common::cast::as_boolean_array;
use datafusion::functions_aggregate::{average::Avg, count::Count};
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::GroupsAccumulatorAdapter;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use futures::stream;
use hangar_compute::{FewGroups, Groups, KeyRows};

use super::distinct::DistinctCount;
use super::input::{Input, Values};
use super::{Aggregation, Grouping};
use crate::base::batch::{batch_of, slices};
use crate::exec::accelerated::claim::Claim;
use crate::exec::accelerated::node::{Batches, Task};
use crate::mends::overflow::is_checked_sum;

/// An accumulator for each call.
pub(super) struct Totals {
    aggregation: Arc<Aggregation>,
    accumulators: Vec<Box<dyn GroupsAccumulator>>,
}

impl Totals {
    pub(super) fn new(aggregation: &Arc<Aggregation>) -> Result<Self> {
        let accumulator =
            |call: &Arc<AggregateFunctionExpr>| -> Result<Box<dyn GroupsAccumulator>> {
                match DistinctCount::of(call).filter(|_| aggregation.grouping != Grouping::Runs) {
                    Some(count) => Ok(Box::new(count)),
                    None if call.groups_accumulator_supported() => call.create_groups_accumulator(),
                    None => {
                        let call = Arc::clone(call);
                        Ok(Box::new(GroupsAccumulatorAdapter::new(move || {
                            call.create_accumulator()
                        })))
                    }
                }
            };
        Ok(Self {
            accumulators: aggregation
                .calls()
                .iter()
                .map(accumulator)
                .collect::<Result<_>>()?,
            aggregation: Arc::clone(aggregation),
        })
    }

    /// Adds some `rows` to the groups in `ids`, of which there are now `groups`.
    pub(super) fn add(
        &mut self,
        values: &Values,
        rows: Range<usize>,
        ids: &[usize],
        groups: usize,
    ) -> Result<()> {
        let Aggregation {
            arity,
            state_widths,
            ..
        } = &*self.aggregation;
        let arrays = values.arrays(rows)?;
        let mut rest = &arrays[..];
        let mut few = (!values.are_states && !arity.is_empty())
            .then(|| FewGroups::new(ids, groups))
            .flatten();
        let mut filters = arrays
            .iter()
            .skip(arity.iter().map(|(count, _)| count).sum());
        for (call, accumulator) in self.accumulators.iter_mut().enumerate() {
            let arguments;
            if values.are_states {
                (arguments, rest) = rest.split_at(state_widths[call]);
                accumulator.merge_batch(arguments, ids, groups)?;
            } else {
                let (count, has_filter) = arity[call];
                (arguments, rest) = rest.split_at(count);
                if let (Some(few), [argument], false) = (&mut few, arguments, has_filter)
                    && add_by_group(
                        &self.aggregation.calls()[call],
                        &mut **accumulator,
                        argument,
                        few,
                        groups,
                    )?
                {
                    continue;
                }
                let filter = has_filter.then(|| filters.next()).flatten();
                let filter = filter.map(|filter| as_boolean_array(filter)).transpose()?;
                accumulator.update_batch(arguments, ids, filter, groups)?;
            }
        }
        Ok(())
    }

    pub(super) fn bytes(&self) -> usize {
        self.accumulators.iter().map(|it| it.size()).sum()
    }

    /// Takes some groups out, and adds a column for each call, or for each of its partial results.
    pub(super) fn emit(
        &mut self,
        groups: EmitTo,
        as_states: bool,
        columns: &mut Vec<ArrayRef>,
    ) -> Result<()> {
        for accumulator in &mut self.accumulators {
            match as_states {
                true => columns.extend(accumulator.state(groups)?),
                false => columns.push(accumulator.evaluate(groups)?),
            }
        }
        Ok(())
    }
}

/// Gives `accumulator` one row for each group in place of many. Returns whether that could be done.
fn add_by_group(
    call: &AggregateFunctionExpr,
    accumulator: &mut dyn GroupsAccumulator,
    argument: &ArrayRef,
    few: &mut FewGroups,
    groups: usize,
) -> Result<bool> {
    let function = call.fun();
    if call.is_distinct() || argument.logical_null_count() > 0 {
        return Ok(false);
    }
    if function.inner().is::<Count>() {
        let counts = Arc::new(Int64Array::from(few.counts.clone()));
        accumulator.merge_batch(&[counts], &few.present, groups)?;
    } else if is_checked_sum(function)
        && let Some(sums) = few.sums(argument, argument.data_type())
    {
        accumulator.update_batch(&[sums], &few.present, None, groups)?;
    } else if function.inner().is::<Avg>()
        && let [_, sum] = &call.state_fields()?[..]
        && let Some(sums) = few.sums(argument, sum.data_type())
    {
        let counts = UInt64Array::from_iter_values(few.counts.iter().map(|&count| count as u64));
        accumulator.merge_batch(&[Arc::new(counts), sums], &few.present, groups)?;
    } else {
        return Ok(false);
    }
    Ok(true)
}

pub(super) struct Table {
    pub(super) groups: Groups,
    totals: Totals,
    ids: Vec<usize>,
    claim: Claim,
}

impl Table {
    pub(super) fn new(aggregation: &Arc<Aggregation>, claim: &Claim) -> Result<Self> {
        Ok(Self {
            groups: Groups::new(&aggregation.layout),
            totals: Totals::new(aggregation)?,
            ids: Vec::new(),
            claim: claim.another(),
        })
    }

    /// Returns whether the table still fits in query memory.
    pub(super) fn add(&mut self, input: &Input) -> Result<bool> {
        self.groups.assign(&input.keys, &mut self.ids)?;
        self.add_values(&input.values, 0..input.rows())
    }

    /// The same, for some rows whose keys are encoded.
    pub(super) fn add_encoded(
        &mut self,
        keys: &KeyRows,
        values: &Values,
        rows: Range<usize>,
    ) -> Result<bool> {
        self.groups
            .assign_encoded(keys, rows.clone(), &mut self.ids)?;
        self.add_values(values, rows)
    }

    fn add_values(&mut self, values: &Values, rows: Range<usize>) -> Result<bool> {
        self.totals
            .add(values, rows, &self.ids, self.groups.count())?;
        Ok(self.claim.resize(self.bytes()).is_ok())
    }

    pub(super) fn bytes(&self) -> usize {
        self.groups.bytes() + self.totals.bytes()
    }

    /// The groups with their partial results. There must be some.
    pub(super) fn into_states(mut self) -> Result<RecordBatch> {
        let (rows, mut columns) = (self.groups.count(), self.groups.into_keys()?);
        self.totals.emit(EmitTo::All, true, &mut columns)?;
        batch_of(&self.totals.aggregation.states, columns, rows)
    }

    /// The output for these groups, whose memory stays claimed until it has been read.
    pub(super) fn into_output(mut self, task: &Task) -> Result<Batches> {
        let (_timer, rows) = (task.time.timer(), self.groups.count());
        if rows == 0 {
            return Ok(Box::pin(stream::empty()));
        }
        let mut columns = self.groups.into_keys()?;
        let as_states = self.totals.aggregation.writes_states;
        self.totals.emit(EmitTo::All, as_states, &mut columns)?;
        let batches = slices(batch_of(&task.schema, columns, rows)?, task.batch_rows());
        let claim = self.claim;
        Ok(Box::pin(stream::iter(
            batches.map(Ok).inspect(move |_| _ = claim.bytes()),
        )))
    }
}
