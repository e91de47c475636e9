//! A scalar function made of two plain functions: one on types, and one on arrays.

use std::hash::{Hash, Hasher};

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use datafusion::common::{Result, plan_datafusion_err};
use datafusion::functions::datetime::expr_fn::date_part;
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility, cast,
    lit,
};

/// The types to cast the arguments to and the type of the result, if the arguments fit.
pub(super) type Types = fn(&[DataType]) -> Option<(Vec<DataType>, DataType)>;
/// Given the function's name, and arguments of the same length.
pub(super) type Compute = fn(&str, &[ArrayRef]) -> Result<ArrayRef>;

/// `takes` describes the arguments, for the error that others get.
pub(super) fn function(
    name: &'static str,
    takes: &'static str,
    types: Types,
    compute: Compute,
) -> ScalarUDF {
    let signature = Signature::user_defined(Volatility::Immutable);
    ScalarUDF::from(Function {
        name,
        takes,
        types,
        compute,
        signature,
    })
}

#[derive(Debug)]
struct Function {
    name: &'static str,
    takes: &'static str,
    types: Types,
    compute: Compute,
    signature: Signature,
}

impl Function {
    fn types(&self, given: &[DataType]) -> Result<(Vec<DataType>, DataType)> {
        let plain = given.iter().map(|data_type| match data_type {
            DataType::Dictionary(_, values) => (**values).clone(),
            other => other.clone(),
        });
        (self.types)(&plain.collect::<Vec<_>>())
            .ok_or_else(|| plan_datafusion_err!("{} takes {}", self.name, self.takes))
    }
}

impl ScalarUDFImpl for Function {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, given: &[DataType]) -> Result<Vec<DataType>> {
        Ok(self.types(given)?.0)
    }

    fn return_type(&self, given: &[DataType]) -> Result<DataType> {
        Ok(self.types(given)?.1)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let arrays = ColumnarValue::values_to_arrays(&call.args)?;
        (self.compute)(self.name, &arrays).map(ColumnarValue::Array)
    }

    /// DataFusion turns a test of `date_part('year', day)` into a range, which rules out splits.
    fn simplify(&self, args: Vec<Expr>, _: &SimplifyContext) -> Result<ExprSimplifyResult> {
        Ok(match (self.name, &args[..]) {
            ("year", [moment]) => {
                let year = date_part(lit("year"), moment.clone());
                ExprSimplifyResult::Simplified(cast(year, DataType::Int64))
            }
            _ => ExprSimplifyResult::Original(args),
        })
    }
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Function {}

impl Hash for Function {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}
