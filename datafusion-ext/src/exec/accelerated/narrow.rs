//! Computes with less than the types allow for, in each batch whose values permit it: decimals in 64 bits,
//! casts with no check, and the lengths of ASCII strings in bytes.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::{ArrayRef, Datum, RecordBatch};
use arrow::datatypes::DataType::{Decimal128, Int32, Utf8View};
use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Result, internal_err};
use datafusion::functions::unicode::character_length::CharacterLengthFunc;
use datafusion::logical_expr::{ColumnarValue, Operator};
use datafusion::physical_expr::expressions::{BinaryExpr, CastExpr, Column};
use datafusion::physical_expr::{PhysicalExpr, PhysicalExprRef, ScalarFunctionExpr};
use hangar_compute::{Arithmetic, ascii_lengths, can_widen, narrow_decimals, widened};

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

#[derive(Debug, Clone, Copy)]
enum Operation {
    Decimal(Arithmetic),
    Widen,
    Length,
}

#[derive(Debug, Clone)]
struct Narrow {
    operation: Operation,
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
            Some(Operator::Plus) => Operation::Decimal(Arithmetic::Add),
            Some(Operator::Minus) => Operation::Decimal(Arithmetic::Subtract),
            Some(Operator::Multiply) => Operation::Decimal(Arithmetic::Multiply),
            None if expr.is::<CastExpr>() => Operation::Widen,
            None if call?.fun().inner().is::<CharacterLengthFunc>() => Operation::Length,
            _ => return None,
        };
        let result = expr.return_field(schema).ok()?;
        let operands = expr.children().into_iter();
        let operands = operands.map(|operand| operand.return_field(schema).ok());
        let operands = Schema::new(operands.collect::<Option<Vec<_>>>()?);
        let types: Vec<_> = operands.fields().iter().map(|it| it.data_type()).collect();
        let applies = match (operation, &types[..], result.data_type()) {
            (
                Operation::Decimal(operation),
                [Decimal128(_, a), Decimal128(_, b)],
                Decimal128(_, scale),
            ) => operation != Arithmetic::Multiply || a.checked_add(*b) == Some(*scale),
            (Operation::Widen, [from], to) => can_widen(from, to),
            (Operation::Length, [Utf8View], Int32) => true,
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
        let apply =
            |operation, a: &dyn Datum, b: &dyn Datum| narrow_decimals(operation, a, b, result);
        match (self.operation, operands) {
            (Operation::Decimal(it), [Array(a), Array(b)]) => apply(it, a, b),
            (Operation::Decimal(it), [Array(a), Scalar(b)]) => apply(it, a, &b.to_scalar().ok()?),
            (Operation::Decimal(it), [Scalar(a), Array(b)]) => apply(it, &a.to_scalar().ok()?, b),
            (Operation::Widen, [Array(integers)]) => widened(integers, result),
            (Operation::Length, [Array(strings)]) => ascii_lengths(strings),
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
