//! A projection that computes with [`Formulas`], and passes dictionary codes on.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_plan::projection::ProjectionExec;
use futures::StreamExt;

use super::formula::Formulas;
use super::node::{Algorithm, Batches, Run};
use crate::base::batch::batch_like;

pub(crate) struct Projection(Formulas);

impl Projection {
    /// With the input columns that may come as codes, given the output columns that may.
    /// `None` if it would gain nothing.
    pub(crate) fn of(
        stock: &ProjectionExec,
        codes: &[usize],
    ) -> Result<Option<(Self, Vec<usize>)>> {
        let exprs = stock.expr().iter().map(|item| Arc::clone(&item.expr));
        let formulas = Formulas::new(exprs, stock.input().schema())?;
        let codes = formulas.taking_codes(|output| codes.contains(&output));
        Ok((formulas.is_improved || !codes.is_empty()).then_some((Self(formulas), codes)))
    }
}

impl Algorithm for Projection {
    fn name(&self) -> &'static str {
        "HangarProjectionExec"
    }

    fn execute(self: Arc<Self>, run: Run<'_>) -> Result<Batches> {
        let (input, task) = (run.input(0, run.partition)?, run.task);
        let mut evaluator = self.0.evaluator(&task.context);
        let batches = input.map(move |batch| {
            let (batch, _timer) = (batch?, task.time.timer());
            let values = evaluator.evaluate(&batch)?.into_iter();
            let columns = values.map(|value| value.into_array_of_size(batch.num_rows()));
            batch_like(
                &task.schema,
                columns.collect::<Result<_>>()?,
                batch.num_rows(),
            )
        });
        Ok(batches.boxed())
    }
}
