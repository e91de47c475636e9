//! `->` and `->>`, which DataFusion parses and does not run.
//!
//! datafusion-functions-json finds the values. Its own `->` gives an Arrow union, which cannot be
//! grouped or written to Parquet, and it takes a path such as `'$.a[0]'` for a key.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use datafusion::common::{DFSchema, Result, ScalarValue, exec_datafusion_err, plan_err};
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::sql::sqlparser::ast::BinaryOperator;
use datafusion_functions_json::udfs;

/// The function behind `->`.
pub(crate) const EXTRACT: &str = "json_extract";
const EXTRACT_STRING: &str = "json_extract_string";

pub(super) fn functions() -> impl Iterator<Item = Arc<ScalarUDF>> {
    let ours = [EXTRACT, EXTRACT_STRING].map(|name| Arc::new(extract(name)));
    ours.into_iter().chain([
        udfs::json_contains_udf(),
        udfs::json_length_udf(),
        udfs::json_object_keys_udf(),
    ])
}

#[derive(Debug)]
pub(super) struct JsonOperators;

impl ExprPlanner for JsonOperators {
    fn plan_binary_op(
        &self,
        expr: RawBinaryExpr,
        _: &DFSchema,
    ) -> Result<PlannerResult<RawBinaryExpr>> {
        let function = match expr.op {
            BinaryOperator::Arrow => extract(EXTRACT),
            BinaryOperator::LongArrow => extract(EXTRACT_STRING),
            _ => return Ok(PlannerResult::Original(expr)),
        };
        Ok(PlannerResult::Planned(
            function.call(vec![expr.left, expr.right]),
        ))
    }
}

fn extract(name: &'static str) -> ScalarUDF {
    ScalarUDF::new_from_impl(Extract {
        name,
        signature: Signature::user_defined(Volatility::Immutable),
    })
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Extract {
    name: &'static str,
    signature: Signature,
}

impl ScalarUDFImpl for Extract {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        let text = |data_type: &DataType| match data_type {
            DataType::Null => Some(DataType::Utf8View),
            DataType::Dictionary(_, values) if values.is_string() => Some(DataType::Utf8View),
            other => other.is_string().then(|| other.clone()),
        };
        let step = |it: &DataType| text(it).or(it.is_integer().then_some(DataType::Int64));
        match types {
            [json, path] if let (Some(json), Some(path)) = (text(json), step(path)) => {
                Ok(vec![json, path])
            }
            _ => plan_err!("it takes JSON text, and then a key, an index or a path"),
        }
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Utf8)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let function = match self.name {
            EXTRACT => udfs::json_get_json_udf(),
            _ => udfs::json_as_text_udf(),
        };
        let find = |json: ColumnarValue, path: &ScalarValue, number_rows| {
            let steps = steps(path)?.into_iter().map(ColumnarValue::Scalar);
            let args: Vec<_> = [json].into_iter().chain(steps).collect();
            let field = |it: &ColumnarValue| Arc::new(Field::new("", it.data_type(), true));
            function.invoke_with_args(ScalarFunctionArgs {
                arg_fields: args.iter().map(field).collect(),
                args,
                number_rows,
                return_field: Arc::clone(&call.return_field),
                config_options: Arc::clone(&call.config_options),
            })
        };
        match &call.args[..] {
            [json, ColumnarValue::Scalar(path)] => find(json.clone(), path, call.number_rows),
            [json, ColumnarValue::Array(paths)] if !paths.is_empty() => {
                let json = json.to_array(paths.len())?;
                let found = (0..paths.len()).map(|row| {
                    let path = ScalarValue::try_from_array(paths, row)?;
                    let found = find(ColumnarValue::Array(json.slice(row, 1)), &path, 1)?;
                    ScalarValue::try_from_array(&found.into_array(1)?, 0)
                });
                let found = ScalarValue::iter_to_array(found.collect::<Result<Vec<_>>>()?)?;
                Ok(ColumnarValue::Array(found))
            }
            _ => Ok(ColumnarValue::Scalar(ScalarValue::Utf8(None))),
        }
    }
}

/// The keys and indexes of a path. Anything else, such as the key `$ref`, is one step.
fn steps(path: &ScalarValue) -> Result<Vec<ScalarValue>> {
    let text = path.try_as_str().flatten().unwrap_or_default();
    match text.strip_prefix('$') {
        Some(rest) if rest.is_empty() || rest.starts_with(['.', '[']) => parse_path(rest)
            .ok_or_else(|| {
                exec_datafusion_err!(
                    "'{text}' is not a JSON path of keys and indexes, such as '$.a.\"b c\"[0]'"
                )
            }),
        _ => Ok(vec![path.clone()]),
    }
}

fn parse_path(mut rest: &str) -> Option<Vec<ScalarValue>> {
    let mut steps = Vec::new();
    while !rest.is_empty() {
        let step;
        (step, rest) = if let Some(quoted) = rest.strip_prefix(".\"") {
            let (key, rest) = quoted.split_once('"')?;
            (key.into(), rest)
        } else if let Some(bare) = rest.strip_prefix('.') {
            let (key, rest) = bare.split_at(bare.find(['.', '[']).unwrap_or(bare.len()));
            (
                Some(key)
                    .filter(|key| !["", "*", "**"].contains(key))?
                    .into(),
                rest,
            )
        } else {
            let (index, rest) = rest.strip_prefix('[')?.split_once(']')?;
            (
                index.trim_start_matches('#').parse::<i64>().ok()?.into(),
                rest,
            )
        };
        steps.push(step);
    }
    Some(steps)
}
