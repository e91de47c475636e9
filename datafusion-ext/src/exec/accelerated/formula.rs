//! The expressions of an operator, made ready to be computed quickly.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNode;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{PhysicalExprRef, ScalarFunctionExpr};
use datafusion::physical_expr_common::physical_expr::is_volatile;

use super::memo::Memo;
use super::narrow::narrowed;
use crate::base::expr::{position, remap};

/// Expressions over one input.
pub(super) struct Formulas {
    input: SchemaRef,
    all: Vec<Formula>,
    /// Whether any is computed otherwise than DataFusion would.
    pub(super) is_improved: bool,
}

struct Formula {
    expr: PhysicalExprRef,
    /// If it is a function of one column of strings: that column, and the function over it alone.
    of_strings: Option<(usize, PhysicalExprRef)>,
}

/// Computes formulas for one stream of batches.
pub(super) struct Evaluator(Vec<(PhysicalExprRef, Option<(usize, Memo)>)>);

impl Formulas {
    pub(super) fn new(
        exprs: impl IntoIterator<Item = PhysicalExprRef>,
        input: SchemaRef,
    ) -> Result<Self> {
        let (mut all, mut is_improved) = (Vec::new(), false);
        for stock in exprs {
            let is_text = |column: usize| *input.field(column).data_type() == DataType::Utf8View;
            let expr = narrowed(&stock, &input)?;
            let of_strings = match Vec::from_iter(columns_of(&stock))[..] {
                [column] if is_text(column) && calls_only_pure_functions(&stock)? => {
                    Some((column, remap(&expr, |it| Ok(Column::new(it.name(), 0)))?))
                }
                _ => None,
            };
            is_improved |= of_strings.is_some() || !Arc::ptr_eq(&expr, &stock);
            all.push(Formula { expr, of_strings });
        }
        Ok(Self {
            input,
            all,
            is_improved,
        })
    }

    /// The input columns that may come as dictionary codes, if the formulas that `may_be_codes` names may too.
    pub(super) fn taking_codes(&self, may_be_codes: impl Fn(usize) -> bool) -> Vec<usize> {
        let (mut wanted, mut refused) = (BTreeSet::new(), BTreeSet::new());
        for (index, Formula { expr, of_strings }) in self.all.iter().enumerate() {
            match of_strings.is_some() || (position(expr).is_some() && may_be_codes(index)) {
                true => wanted.extend(columns_of(expr)),
                false => refused.extend(columns_of(expr)),
            }
        }
        wanted.retain(|&column| *self.input.field(column).data_type() == DataType::Utf8View);
        wanted.difference(&refused).copied().collect()
    }

    pub(super) fn evaluator(&self, context: &TaskContext) -> Evaluator {
        let memo = |(column, function): &(usize, PhysicalExprRef)| {
            let schema = Arc::new(self.input.project(&[*column]).ok()?);
            Some((*column, Memo::new(Arc::clone(function), schema, context)?))
        };
        let all = self.all.iter();
        Evaluator(
            all.map(|it| (Arc::clone(&it.expr), it.of_strings.as_ref().and_then(memo)))
                .collect(),
        )
    }
}

fn columns_of(expr: &PhysicalExprRef) -> BTreeSet<usize> {
    collect_columns(expr).iter().map(Column::index).collect()
}

fn calls_only_pure_functions(expr: &PhysicalExprRef) -> Result<bool> {
    Ok(expr.exists(|part| Ok(part.is::<ScalarFunctionExpr>()))? && !is_volatile(expr))
}

impl Evaluator {
    pub(super) fn evaluate(&mut self, batch: &RecordBatch) -> Result<Vec<ColumnarValue>> {
        let values = self.0.iter_mut().map(|(expr, memo)| match memo {
            Some((column, memo)) => Ok(memo.evaluate(batch.column(*column))?.into()),
            None => expr.evaluate(batch),
        });
        values.collect()
    }
}
