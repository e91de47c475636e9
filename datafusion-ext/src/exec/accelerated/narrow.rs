//! Decimal arithmetic in 64 bits, for each batch whose values allow it.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Datum, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Decimal128Type, FieldRef, Int64Type, Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Result, internal_err};
use datafusion::logical_expr::{ColumnarValue, Operator};
use datafusion::physical_expr::expressions::{BinaryExpr, CastExpr, Column};
use datafusion::physical_expr::{PhysicalExpr, PhysicalExprRef, ScalarFunctionExpr};
use hangar_compute::{Arithmetic, narrow_decimals};

use crate::base::batch::batch_like;
use crate::mends::overflow::checked_operator;

/// `expr`, with the same values and errors, computing narrowly where it can.
pub(crate) fn narrowed(expr: &PhysicalExprRef, schema: &Schema) -> Result<PhysicalExprRef> {
    let narrowed = Arc::clone(expr).transform_up(|part| {
        Ok(match Narrow::of(&part, schema) {
            Some(narrow) => Transformed::yes(Arc::new(narrow) as PhysicalExprRef),
            None => Transformed::no(part),
        })
    });
    narrowed.data()
}

#[derive(Debug, Clone)]
struct Narrow {
    /// `None` for a cast from an integer.
    operation: Option<Arithmetic>,
    /// What this stands for. Its children are the operands.
    stock: PhysicalExprRef,
    /// The same, over a batch of the operands, for values that are too wide.
    wide: (PhysicalExprRef, SchemaRef),
    result: FieldRef,
}

impl Narrow {
    fn of(expr: &PhysicalExprRef, schema: &Schema) -> Option<Self> {
        let call = expr.downcast_ref::<ScalarFunctionExpr>();
        let operator = (expr.downcast_ref::<BinaryExpr>().map(|it| *it.op()))
            .or_else(|| checked_operator(call?.fun()));
        let operation = match operator {
            Some(Operator::Plus) => Some(Arithmetic::Add),
            Some(Operator::Minus) => Some(Arithmetic::Subtract),
            Some(Operator::Multiply) => Some(Arithmetic::Multiply),
            None if expr.is::<CastExpr>() => None,
            _ => return None,
        };
        let result = expr.return_field(schema).ok()?;
        let DataType::Decimal128(digits, scale) = *result.data_type() else {
            return None;
        };
        let operands = expr.children().into_iter();
        let operands = operands.map(|operand| operand.return_field(schema).ok());
        let operands = Schema::new(operands.collect::<Option<Vec<_>>>()?);
        let types: Vec<_> = operands.fields().iter().map(|it| it.data_type()).collect();
        let applies = match (operation, &types[..]) {
            (Some(operation), [DataType::Decimal128(_, a), DataType::Decimal128(_, b)]) => {
                operation != Arithmetic::Multiply || a.checked_add(*b) == Some(scale)
            }
            (None, [DataType::Int32]) => scale == 0 && digits >= 10,
            (None, [DataType::Int64]) => scale == 0 && digits >= 19,
            _ => false,
        };
        let columns = operands.fields().iter().enumerate();
        let columns = columns.map(|(index, it)| Arc::new(Column::new(it.name(), index)) as _);
        let wide = applies.then(|| Arc::clone(expr).with_new_children(columns.collect()))?;
        Some(Self {
            operation,
            stock: Arc::clone(expr),
            wide: (wide.ok()?, Arc::new(operands)),
            result,
        })
    }

    fn evaluate_narrowly(&self, operands: &[ColumnarValue]) -> Option<ArrayRef> {
        use ColumnarValue::{Array, Scalar};
        let result = self.result.data_type();
        let apply = |a: &dyn Datum, b: &dyn Datum| narrow_decimals(self.operation?, a, b, result);
        match operands {
            [Array(a), Array(b)] => apply(a, b),
            [Array(a), Scalar(b)] => apply(a, &b.to_scalar().ok()?),
            [Scalar(a), Array(b)] => apply(&a.to_scalar().ok()?, b),
            [Array(integers)] => {
                let integers = cast(integers, &DataType::Int64).ok()?;
                let integers = integers.as_primitive::<Int64Type>();
                let decimals = integers.unary::<_, Decimal128Type>(i128::from);
                Some(Arc::new(decimals.with_data_type(result.clone())))
            }
            _ => None,
        }
    }
}

impl PhysicalExpr for Narrow {
    fn return_field(&self, _: &Schema) -> Result<FieldRef> {
        Ok(Arc::clone(&self.result))
    }

    #[recursive::recursive]
    fn evaluate(&self, batch: &RecordBatch) -> Result<ColumnarValue> {
        let operands = self.children().into_iter().map(|it| it.evaluate(batch));
        let operands = operands.collect::<Result<Vec<_>>>()?;
        if let Some(values) = self.evaluate_narrowly(&operands) {
            return Ok(values.into());
        }
        let ((wide, schema), rows) = (&self.wide, batch.num_rows());
        let columns = operands.into_iter().map(|it| it.into_array(rows));
        wide.evaluate(&batch_like(schema, columns.collect::<Result<_>>()?, rows)?)
    }

    fn children(&self) -> Vec<&PhysicalExprRef> {
        self.stock.children()
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<PhysicalExprRef>,
    ) -> Result<PhysicalExprRef> {
        if children.len() != self.wide.1.fields().len() {
            return internal_err!("{self} has the wrong number of operands");
        }
        let stock = Arc::clone(&self.stock).with_new_children(children)?;
        Ok(Arc::new(Self {
            stock,
            ..Arc::unwrap_or_clone(self)
        }))
    }

    fn fmt_sql(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.stock.fmt_sql(f)
    }
}

impl fmt::Display for Narrow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "({})", self.stock)
    }
}

impl PartialEq for Narrow {
    fn eq(&self, other: &Self) -> bool {
        self.stock.eq(&other.stock)
    }
}

impl Eq for Narrow {}

impl Hash for Narrow {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.stock.hash(state);
    }
}
