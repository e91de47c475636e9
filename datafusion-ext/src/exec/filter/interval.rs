//! The values of one column between two ends, in Arrow's total order.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use arrow::array::{ArrayRef, BooleanArray, Datum};
use arrow::compute::kernels::cmp::{gt, gt_eq, lt, lt_eq};
use arrow::compute::{and, is_not_null};
use arrow::datatypes::Schema;
use arrow::error::ArrowError;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::{BinaryExpr, Column, Literal};
use hangar_store::Predicate;

use super::is_plainly_ordered;
use crate::base::expr::without_zero;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Interval {
    pub(crate) lower: Bound<ScalarValue>,
    pub(crate) upper: Bound<ScalarValue>,
}

/// Reads `expr` as a column, an operator and a constant that is not null, in that order.
pub(super) fn comparison(expr: &PhysicalExprRef) -> Option<(usize, Operator, &ScalarValue)> {
    let binary = expr.downcast_ref::<BinaryExpr>()?;
    let (column, operator, constant) = match without_zero(binary.left()).downcast_ref::<Column>() {
        Some(column) => (column, *binary.op(), binary.right()),
        None => (
            binary.right().downcast_ref::<Column>()?,
            binary.op().swap()?,
            binary.left(),
        ),
    };
    let constant = constant.downcast_ref::<Literal>()?.value();
    (!constant.is_null() && is_plainly_ordered(&constant.data_type())).then_some((
        column.index(),
        operator,
        constant,
    ))
}

impl Interval {
    /// The column that `expr` compares with a constant of its own type, and the values that pass.
    pub(crate) fn of_expr(expr: &PhysicalExprRef, schema: &Schema) -> Option<(usize, Self)> {
        let (column, operator, constant) = comparison(expr)?;
        let same_type = *schema.fields().get(column)?.data_type() == constant.data_type();
        Some((
            column,
            Self::of_comparison(operator, constant).filter(|_| same_type)?,
        ))
    }

    /// The values `v` for which `v <operator> constant` is true in SQL.
    pub(super) fn of_comparison(operator: Operator, constant: &ScalarValue) -> Option<Self> {
        // SQL takes -0.0 and 0.0 to be equal; the total order has them side by side.
        let (least, greatest) = match constant {
            ScalarValue::Float32(Some(0.0)) => ((-0.0_f32).into(), 0.0_f32.into()),
            ScalarValue::Float64(Some(0.0)) => ((-0.0_f64).into(), 0.0_f64.into()),
            other => (other.clone(), other.clone()),
        };
        let (lower, upper) = match operator {
            Operator::Eq => (Included(least), Included(greatest)),
            Operator::Lt => (Unbounded, Excluded(least)),
            Operator::LtEq => (Unbounded, Included(greatest)),
            Operator::Gt => (Excluded(greatest), Unbounded),
            Operator::GtEq => (Included(least), Unbounded),
            _ => return None,
        };
        Some(Self { lower, upper })
    }

    /// Both at once, if one has only a low end and the other only a high end.
    pub(super) fn closed_by(&self, other: &Self) -> Option<Self> {
        let (low, high) = if self.lower == Unbounded {
            (other, self)
        } else {
            (self, other)
        };
        (low.upper == Unbounded && high.lower == Unbounded).then(|| Self {
            lower: low.lower.clone(),
            upper: high.upper.clone(),
        })
    }

    /// Whether no value from `min` to `max` is inside. A null bound is unknown.
    pub(crate) fn excludes(&self, min: &ScalarValue, max: &ScalarValue) -> bool {
        let below = match &self.lower {
            Included(end) => max < end,
            Excluded(end) => max <= end,
            Unbounded => false,
        };
        let above = match &self.upper {
            Included(end) => min > end,
            Excluded(end) => min >= end,
            Unbounded => false,
        };
        (below && !max.is_null()) || (above && !min.is_null())
    }

    pub(super) fn predicate(&self) -> Result<Predicate> {
        let as_array = |bound: &Bound<ScalarValue>| -> Result<Bound<ArrayRef>> {
            Ok(match bound {
                Included(end) => Included(end.to_array()?),
                Excluded(end) => Excluded(end.to_array()?),
                Unbounded => Unbounded,
            })
        };
        Ok(Predicate::Range {
            lower: as_array(&self.lower)?,
            upper: as_array(&self.upper)?,
        })
    }

    /// Which of `values` are inside; null for a null.
    pub(super) fn contains(&self, values: &ArrayRef) -> Result<BooleanArray> {
        type Kernel = fn(&dyn Datum, &dyn Datum) -> Result<BooleanArray, ArrowError>;
        let test = |bound: &Bound<ScalarValue>,
                    included: Kernel,
                    excluded: Kernel|
         -> Result<BooleanArray> {
            Ok(match bound {
                Included(end) => included(values, &end.to_scalar()?)?,
                Excluded(end) => excluded(values, &end.to_scalar()?)?,
                Unbounded => is_not_null(values)?,
            })
        };
        Ok(and(
            &test(&self.lower, gt_eq, gt)?,
            &test(&self.upper, lt_eq, lt)?,
        )?)
    }
}
