//! Turns the batches of an aggregate's input into keys and arguments.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::take;
use datafusion::common::Result;
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode, evaluate_group_by};
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::{ExecutionPlan, common};
use futures::TryStreamExt;

use super::Aggregation;
use super::dictionaries::Dictionaries;
use crate::base::batch::batch_like;
use crate::exec::accelerated::formula::Evaluator;
use crate::exec::accelerated::node::{Batches, Task};

/// Rows to add to their groups.
pub(super) struct Input {
    pub(super) keys: Vec<ArrayRef>,
    pub(super) values: Values,
}

/// The arguments of each call, then the filters. Or the partial results of each call.
#[derive(Clone)]
pub(super) struct Values {
    columns: Vec<ColumnarValue>,
    pub(super) are_states: bool,
}

impl Input {
    /// `columns` are the keys, with the number of the grouping set, and then the partial results.
    pub(super) fn of_states(aggregation: &Aggregation, mut columns: Vec<ArrayRef>) -> Self {
        let states = columns.split_off(aggregation.stock.group_expr().num_group_exprs());
        Self {
            keys: columns,
            values: Values {
                columns: states.into_iter().map(ColumnarValue::Array).collect(),
                are_states: true,
            },
        }
    }

    pub(super) fn rows(&self) -> usize {
        self.keys.first().map_or(0, |key| key.len())
    }
}

impl Values {
    pub(super) fn reordered(&self, order: &UInt32Array) -> Result<Self> {
        let columns = self.columns.iter().map(|column| match column {
            ColumnarValue::Array(values) => Ok(take(values, order, None)?.into()),
            constant => Ok(constant.clone()),
        });
        Ok(Self {
            columns: columns.collect::<Result<_>>()?,
            ..*self
        })
    }

    pub(super) fn arrays(&self, rows: Range<usize>) -> Result<Vec<ArrayRef>> {
        let arrays = self.columns.iter().map(|column| match column {
            ColumnarValue::Array(values) => Ok(values.slice(rows.start, rows.len())),
            constant => constant.to_array(rows.len()),
        });
        arrays.collect()
    }
}

/// Reads one partition.
pub(super) struct Reader {
    aggregation: Arc<Aggregation>,
    batches: Batches,
    evaluator: Evaluator,
    pub(super) dictionaries: Arc<Dictionaries>,
    /// The other grouping sets of the last batch.
    pending: Vec<Input>,
    has_rows: bool,
    task: Task,
}

impl Reader {
    pub(super) fn new(aggregation: &Arc<Aggregation>, batches: Batches, task: &Task) -> Self {
        Self {
            evaluator: aggregation.formulas.evaluator(&task.context),
            aggregation: Arc::clone(aggregation),
            batches,
            dictionaries: Arc::default(),
            pending: Vec::new(),
            has_rows: false,
            task: task.clone(),
        }
    }

    /// It is never empty.
    pub(super) async fn next(&mut self) -> Result<Option<Input>> {
        while self.pending.is_empty() {
            match self.batches.try_next().await? {
                Some(batch) if batch.num_rows() == 0 => continue,
                Some(batch) => self.pending = self.evaluate(&batch)?,
                None => {
                    self.batches = Box::pin(futures::stream::empty());
                    if self.has_rows || self.aggregation.sets.is_none() {
                        return Ok(None);
                    }
                    self.pending = totals_of_nothing(&self.aggregation, &self.task).await?;
                }
            }
            self.has_rows = true;
        }
        Ok(self.pending.pop())
    }

    fn evaluate(&mut self, batch: &RecordBatch) -> Result<Vec<Input>> {
        let (_timer, rows) = (self.task.time.timer(), batch.num_rows());
        let mut keys = self.evaluator.evaluate(batch)?;
        let values = Values {
            columns: keys.split_off(self.aggregation.key_count()),
            are_states: self.aggregation.reads_states,
        };
        let keys = keys.into_iter().map(|key| key.into_array_of_size(rows));
        let mut keys = keys.collect::<Result<Vec<_>>>()?;
        self.dictionaries.number(&mut keys)?;
        let sets = match &self.aggregation.sets {
            Some((sets, schema)) => evaluate_group_by(sets, &batch_like(schema, keys, rows)?)?,
            None => vec![keys],
        };
        let input = |keys| Input {
            keys,
            values: values.clone(),
        };
        Ok(sets.into_iter().map(input).collect())
    }
}

/// The grouping set `()` has a group even when there are no rows. DataFusion knows its partial results.
async fn totals_of_nothing(aggregation: &Aggregation, task: &Task) -> Result<Vec<Input>> {
    let stock = &aggregation.stock;
    let partial = AggregateExec::try_new(
        AggregateMode::Partial,
        stock.group_expr().clone(),
        stock.aggr_expr().to_vec(),
        stock.filter_expr().to_vec(),
        Arc::new(EmptyExec::new(stock.input().schema())),
        stock.input_schema(),
    )?;
    let batches = common::collect(partial.execute(0, Arc::clone(&task.context))?).await?;
    let batches = batches.into_iter().filter(|batch| batch.num_rows() > 0);
    let inputs = batches.map(|batch| {
        let (_, mut columns, rows) = batch.into_parts();
        (aggregation.numbered.iter())
            .for_each(|&key| columns[key] = Arc::new(UInt32Array::new_null(rows)));
        Input::of_states(aggregation, columns)
    });
    Ok(inputs.collect())
}
