//! `+`, `-`, `*` and negation as functions that fail when the result does not fit its type.

use std::sync::{Arc, LazyLock};

use arrow::array::{Array, ArrayRef, Datum};
use arrow::compute::kernels::numeric::{add, mul, neg, sub};
use arrow::datatypes::{DataType, Field, FieldRef};
use arrow::error::ArrowError;
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::binary::BinaryTypeCoercer;
use datafusion::logical_expr::{
    ColumnarValue, Expr, Operator, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl,
    Signature, Volatility,
};
use datafusion::physical_expr_common::datum::apply;

use super::total::check_digits;

static FUNCTIONS: LazyLock<[Arc<ScalarUDF>; 4]> = LazyLock::new(|| {
    [
        ("checked_add", Some(Operator::Plus)),
        ("checked_subtract", Some(Operator::Minus)),
        ("checked_multiply", Some(Operator::Multiply)),
        ("checked_negate", None),
    ]
    .map(|(name, operator)| {
        let arguments = if operator.is_some() { 2 } else { 1 };
        Arc::new(ScalarUDF::new_from_impl(Checked {
            name,
            operator,
            signature: Signature::any(arguments, Volatility::Immutable),
        }))
    })
});

pub(super) fn functions() -> &'static [Arc<ScalarUDF>] {
    &*FUNCTIONS
}

/// The operands and operator of a `+`, `-` or `*`, checked or not.
pub(crate) fn operation(expr: &Expr) -> Option<(&Expr, Operator, &Expr)> {
    use Operator::{Minus, Multiply, Plus};
    match expr {
        Expr::BinaryExpr(binary) if matches!(binary.op, Plus | Minus | Multiply) => {
            Some((&*binary.left, binary.op, &*binary.right))
        }
        Expr::ScalarFunction(call) => {
            let operator = checked_operator(&call.func)?;
            Some((call.args.first()?, operator, call.args.get(1)?))
        }
        _ => None,
    }
}

/// The operator that `function` is the checked form of.
pub(crate) fn checked_operator(function: &ScalarUDF) -> Option<Operator> {
    function.inner().downcast_ref::<Checked>()?.operator
}

pub(crate) fn is_checked_negation(function: &ScalarUDF) -> bool {
    let checked = function.inner().downcast_ref::<Checked>();
    checked.is_some_and(|checked| checked.operator.is_none())
}

pub(super) fn call(operator: Option<Operator>, arguments: Vec<Expr>) -> Expr {
    let [add, subtract, multiply, negate] = &*FUNCTIONS;
    match operator {
        Some(Operator::Plus) => add.call(arguments),
        Some(Operator::Minus) => subtract.call(arguments),
        Some(_) => multiply.call(arguments),
        None => negate.call(arguments),
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Checked {
    name: &'static str,
    /// `None` negates.
    operator: Option<Operator>,
    signature: Signature,
}

impl ScalarUDFImpl for Checked {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    /// The name that the operator would give to a column.
    #[recursive::recursive]
    fn schema_name(&self, args: &[Expr]) -> Result<String> {
        match (self.operator, args) {
            (Some(operator), [left, right]) => {
                let (left, right) = (left.schema_name(), right.schema_name());
                Ok(format!("{left} {operator} {right}"))
            }
            (None, [operand]) => Ok(format!("(- {})", operand.schema_name())),
            _ => Ok(self.name.to_owned()),
        }
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        match (self.operator, types) {
            (None, [only]) if only.is_signed_integer() => Ok(only.clone()),
            (Some(_), [left, right]) if left.is_integer() && left == right => Ok(left.clone()),
            (Some(operator), [left, right]) if left.is_decimal() && right.is_decimal() => {
                BinaryTypeCoercer::new(left, &operator, right).get_result_type()
            }
            _ => plan_err!("{} takes decimals, or integers of one type", self.name),
        }
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let fields = args.arg_fields.iter();
        let types: Vec<_> = fields.clone().map(|it| it.data_type().clone()).collect();
        let nullable = fields.clone().any(|field| field.is_nullable());
        Ok(Field::new(self.name, self.return_type(&types)?, nullable).into())
    }

    fn is_strict(&self) -> bool {
        true
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        match (self.operator, &args.args[..]) {
            (Some(operator), [left, right]) => {
                apply(left, right, |left, right| compute(left, operator, right))
            }
            (None, [ColumnarValue::Array(values)]) => Ok(neg(values)?.into()),
            (None, [ColumnarValue::Scalar(value)]) => {
                Ok(ScalarValue::try_from_array(&neg(&value.to_array()?)?, 0)?.into())
            }
            _ => plan_err!("{} has the wrong number of arguments", self.name),
        }
    }
}

fn compute(
    left: &dyn Datum,
    operator: Operator,
    right: &dyn Datum,
) -> Result<ArrayRef, ArrowError> {
    let result = match operator {
        Operator::Plus => add(left, right),
        Operator::Minus => sub(left, right),
        _ => mul(left, right),
    }?;
    check_digits(&result as &dyn Array)?;
    Ok(result)
}
