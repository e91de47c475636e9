//! DataFusion's functions that meet far dates, wrapped under their own names.
//!
//! `date_trunc` and `date_bin` take any year. `coalesce` takes a text beside a date or a timestamp,
//! as in `coalesce(valid_to, '9999-12-31')`, which DataFusion refuses.

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::functions::{core, datetime};
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::sort_properties::{ExprProperties, SortProperties};
use datafusion::logical_expr::{
    ColumnarValue, Documentation, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature,
};

use super::far_dates;

pub(super) fn install(builder: &mut SessionStateBuilder) {
    let stock = [
        core::coalesce(),
        datetime::date_bin(),
        datetime::date_trunc(),
    ];
    for function in builder.scalar_functions().iter_mut().flatten() {
        if stock.contains(function) {
            *function = Arc::new(ScalarUDF::new_from_impl(Wrapped(Arc::clone(function))));
        }
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Wrapped(Arc<ScalarUDF>);

impl ScalarUDFImpl for Wrapped {
    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        match self.name() {
            "coalesce" => self.0.invoke_with_args(args),
            _ => far_dates::invoke(&self.0, args),
        }
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        self.0.coerce_types(types).or_else(|error| {
            let time = types.iter().find(|it| it.is_temporal()).ok_or(error)?;
            let as_time = |it: &DataType| if it.is_string() { time } else { it }.clone();
            (self.0).coerce_types(&types.iter().map(as_time).collect::<Vec<_>>())
        })
    }

    fn name(&self) -> &str {
        self.0.name()
    }

    fn aliases(&self) -> &[String] {
        self.0.aliases()
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.0.return_type(types)
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        self.0.return_field_from_args(args)
    }

    fn simplify(&self, args: Vec<Expr>, info: &SimplifyContext) -> Result<ExprSimplifyResult> {
        self.0.simplify(args, info)
    }

    fn short_circuits(&self) -> bool {
        self.0.short_circuits()
    }

    fn output_ordering(&self, inputs: &[ExprProperties]) -> Result<SortProperties> {
        self.0.output_ordering(inputs)
    }

    fn documentation(&self) -> Option<&Documentation> {
        self.0.documentation()
    }
}
