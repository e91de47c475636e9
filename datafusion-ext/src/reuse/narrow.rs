//! Answers a scan from the entry of a wider one, by filtering, sorting and cutting it again.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::compute::{
    SortColumn, SortOptions, concat_batches, filter_record_batch, lexsort_to_indices,
    take_record_batch,
};
use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::cast::as_boolean_array;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result, internal_err};
use datafusion::logical_expr::{Expr, SortExpr};
use datafusion::physical_expr::PhysicalExpr;
use futures::stream;

use super::Shape;
use super::entries::Entry;
use super::implies::{Claim, Prover};
use super::shape::bare;
use crate::base::batch::batch_of;
use crate::base::rows::Rows;
use crate::base::settings::Settings;
use crate::mends::guards::lazy_expr;
use crate::mends::rewriting::Inputs;

/// The work that turns an entry into an answer. Its expressions name the entry's columns by
/// their positions.
pub(super) struct Narrowing {
    conditions: Vec<Expr>,
    order: Vec<SortExpr>,
    limit: Option<usize>,
    outputs: Vec<Expr>,
}

impl Narrowing {
    /// `None` unless `held` surely has every row and value that `wanted` needs.
    pub fn between(held: &Shape, wanted: &Shape, prover: &mut Prover) -> Option<Self> {
        let unmet = wanted
            .conditions
            .iter()
            .filter(|it| !held.conditions.contains(it));
        let unstated = held
            .conditions
            .iter()
            .filter(|it| !wanted.conditions.contains(it));
        let has_the_rows = match held.limit {
            // Which rows were cut off depends on the conditions and on the order.
            Some(most) => {
                wanted.limit.is_some_and(|limit| limit <= most)
                    && held.order == wanted.order
                    && unmet.clone().chain(unstated).next().is_none()
            }
            None => prover.implies(&Claim::all(&wanted.conditions), &Claim::all(unstated)),
        };
        // The optimizer can reduce two queries over the same tables to scans of different ones.
        if held.table != wanted.table || !has_the_rows {
            return None;
        }

        let positions: HashMap<_, _> = held.outputs.iter().zip(0..).collect();
        let over_entry = |expr| over_entry(expr, &positions);
        // An entry may lack the order of its shape: that of a subquery need not reach the result.
        let order = &wanted.order;
        let sort_key =
            |key: &SortExpr| Some(key.with_expr(self::over_entry(&key.expr, &positions)?));
        Some(Self {
            outputs: wanted
                .outputs
                .iter()
                .map(over_entry)
                .collect::<Option<_>>()?,
            conditions: unmet.map(over_entry).collect::<Option<_>>()?,
            order: order.iter().map(sort_key).collect::<Option<_>>()?,
            limit: wanted.limit,
        })
    }

    /// The rows are chosen now, within the entry's size. The outputs are computed as they stream.
    pub fn apply(self, entry: &Entry, wanted: &Schema, settings: &Settings) -> Result<Rows> {
        let numbered = entry.schema.fields().iter().enumerate();
        let numbered = numbered.map(|(at, field)| Field::clone(field).with_name(at.to_string()));
        let input = Arc::new(DFSchema::try_from(Schema::new(
            numbered.collect::<Vec<_>>(),
        ))?);
        let compile = |expr| {
            let expr = lazy_expr(expr, &Inputs::of_schema(&input))?.data;
            settings.state().create_physical_expr(expr, &input)
        };
        let compile_all = |exprs: Vec<Expr>| exprs.into_iter().map(compile).collect();

        let conditions: Result<Vec<_>> = compile_all(self.conditions);
        let enough = self.limit.filter(|_| self.order.is_empty());
        let mut batches = matching(entry, input.inner(), &conditions?, enough)?;
        if !self.order.is_empty() && !batches.is_empty() {
            let all = concat_batches(input.inner(), &batches)?;
            let key = |key: SortExpr| {
                let options = Some(SortOptions::new(!key.asc, key.nulls_first));
                let values = evaluate(&compile(key.expr)?, &all)?;
                Ok(SortColumn { values, options })
            };
            let keys = self
                .order
                .into_iter()
                .map(key)
                .collect::<Result<Vec<_>>>()?;
            let order = lexsort_to_indices(&keys, self.limit)?;
            let size = settings.task().session_config().batch_size();
            let part = |at| take_record_batch(&all, &order.slice(at, size.min(order.len() - at)));
            batches = (0..order.len())
                .step_by(size)
                .map(part)
                .collect::<Result<_, _>>()?;
        }

        let outputs: Vec<_> = compile_all(self.outputs)?;
        let schema = output_schema(&outputs, input.as_arrow(), wanted)?;
        let project = {
            let schema = Arc::clone(&schema);
            move |batch: RecordBatch| {
                let columns = outputs.iter().map(|output| evaluate(output, &batch));
                Ok(batch_of(
                    &schema,
                    columns.collect::<Result<_>>()?,
                    batch.num_rows(),
                )?)
            }
        };
        Ok(Rows::new(
            schema,
            stream::iter(batches.into_iter().map(project)),
        ))
    }
}

/// `expr` with each part that the entry holds replaced by its column. `None` if it needs more.
fn over_entry(expr: &Expr, positions: &HashMap<&Expr, usize>) -> Option<Expr> {
    let mut covered = true;
    let rewritten = expr.clone().transform_down(|expr| {
        let position = positions.get(&expr).filter(|_| expr.as_literal().is_none());
        Ok(match position {
            Some(at) => Transformed::new(bare(&at.to_string()), true, TreeNodeRecursion::Jump),
            None => {
                covered &= !matches!(expr, Expr::Column(_));
                Transformed::no(expr)
            }
        })
    });
    rewritten
        .ok()
        .filter(|_| covered)
        .map(|rewritten| rewritten.data)
}

/// The entry's rows that meet every condition, up to `enough`.
fn matching(
    entry: &Entry,
    schema: &SchemaRef,
    conditions: &[Arc<dyn PhysicalExpr>],
    enough: Option<usize>,
) -> Result<Vec<RecordBatch>> {
    let mut wanted = enough.unwrap_or(usize::MAX);
    let mut batches = Vec::new();
    for batch in &entry.batches {
        if wanted == 0 {
            break;
        }
        let mut batch = batch_of(schema, batch.columns().to_vec(), batch.num_rows())?;
        for condition in conditions {
            batch = filter_record_batch(&batch, as_boolean_array(&evaluate(condition, &batch)?)?)?;
        }
        let rows = batch.num_rows().min(wanted);
        wanted -= rows;
        batches.extend((rows > 0).then(|| batch.slice(0, rows)));
    }
    Ok(batches)
}

fn output_schema(
    outputs: &[Arc<dyn PhysicalExpr>],
    input: &Schema,
    wanted: &Schema,
) -> Result<SchemaRef> {
    let mut fields = Vec::new();
    for (output, field) in outputs.iter().zip(wanted.fields()) {
        if output.data_type(input)? != *field.data_type() {
            return internal_err!("{} has another type in the result cache", field.name());
        }
        fields.push(Field::clone(field).with_nullable(output.nullable(input)?));
    }
    Ok(Arc::new(Schema::new_with_metadata(
        fields,
        wanted.metadata().clone(),
    )))
}

fn evaluate(expr: &Arc<dyn PhysicalExpr>, batch: &RecordBatch) -> Result<ArrayRef> {
    expr.evaluate(batch)?.into_array(batch.num_rows())
}
