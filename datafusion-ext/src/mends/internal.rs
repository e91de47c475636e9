//! Functions that mends put into plans. They are registered so that workers find them by name.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::{
    ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};

/// A function of one argument, which is null where that is.
#[derive(Debug)]
pub(super) struct Internal {
    name: &'static str,
    signature: Signature,
    returns: DataType,
    run: fn(&ColumnarValue) -> Result<ColumnarValue>,
}

impl Internal {
    pub(super) fn function(
        name: &'static str,
        returns: DataType,
        run: fn(&ColumnarValue) -> Result<ColumnarValue>,
    ) -> Arc<ScalarUDF> {
        Arc::new(ScalarUDF::new_from_impl(Self {
            name,
            signature: Signature::any(1, Volatility::Immutable),
            returns,
            run,
        }))
    }
}

impl PartialEq for Internal {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Internal {}

impl Hash for Internal {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl ScalarUDFImpl for Internal {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.returns.clone())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let nullable = args.arg_fields.iter().any(|field| field.is_nullable());
        Ok(Field::new(self.name, self.returns.clone(), nullable).into())
    }

    fn is_strict(&self) -> bool {
        true
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let [value] = datafusion::common::utils::take_function_args(self.name, &args.args)?;
        (self.run)(value)
    }
}

pub(super) fn register(builder: &mut SessionStateBuilder, function: &Arc<ScalarUDF>) {
    let functions = builder.scalar_functions().get_or_insert_default();
    if !functions.contains(function) {
        functions.push(Arc::clone(function));
    }
}
