//! Over a window frame whose start moves, DataFusion's `bit_xor` is 0 where it should be null, and
//! the other aggregates of bits and booleans are refused, as is `sum(DISTINCT)` of floats or
//! decimals. Here each frame is aggregated anew.

use std::sync::Arc;

use arrow::array::{ArrayRef, new_empty_array};
use arrow::compute::concat;
use arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Expr, LogicalPlan, Signature,
    WindowFunctionDefinition,
};
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};

use super::rewriting::{Pass, rewrite_parts};

const FUNCTIONS: [&str; 5] = ["bit_and", "bit_or", "bit_xor", "bool_and", "bool_or"];

pub(super) const PASS: Pass = Pass {
    name: "hangar_sliding_frames",
    run: wrap_calls,
};

fn wrap_calls(plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
    let is_window = |expr: &Expr| matches!(expr, Expr::WindowFunction(_));
    rewrite_parts(plan, is_window, |mut expr, inputs| {
        let is_fraction = inputs.type_of(&expr).is_some_and(|it| !it.is_integer());
        if let Expr::WindowFunction(call) = &mut expr
            && let WindowFunctionDefinition::AggregateUDF(function) = &mut call.fun
            && (FUNCTIONS.contains(&function.name())
                || (function.name() == "sum" && call.params.distinct && is_fraction))
        {
            *function = Arc::new(AggregateUDF::new_from_impl(Sliding(Arc::clone(function))));
            return Ok(Transformed::yes(expr));
        }
        Ok(Transformed::no(expr))
    })
}

/// It needs no name of its own, since windows are not sent to other nodes.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Sliding(Arc<AggregateUDF>);

impl AggregateUDFImpl for Sliding {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        self.0.return_type(arguments)
    }

    fn coerce_types(&self, arguments: &[DataType]) -> Result<Vec<DataType>> {
        self.0.coerce_types(arguments)
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.0.accumulator(args)
    }

    fn create_sliding_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let call = AggregateExprBuilder::new(Arc::clone(&self.0), args.exprs.to_vec())
            .schema(Arc::new(args.schema.clone()))
            .alias(args.name)
            .with_distinct(args.is_distinct)
            .build()?;
        let values = new_empty_array(args.expr_fields[0].data_type());
        Ok(Box::new(Frame { call, values }))
    }
}

#[derive(Debug)]
struct Frame {
    call: AggregateFunctionExpr,
    values: ArrayRef,
}

impl Accumulator for Frame {
    fn update_batch(&mut self, entering: &[ArrayRef]) -> Result<()> {
        self.values = concat(&[&self.values, &entering[0]])?;
        Ok(())
    }

    fn retract_batch(&mut self, leaving: &[ArrayRef]) -> Result<()> {
        let count = leaving[0].len().min(self.values.len());
        self.values = self.values.slice(count, self.values.len() - count);
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let mut whole = self.call.create_accumulator()?;
        whole.update_batch(std::slice::from_ref(&self.values))?;
        whole.evaluate()
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.values.get_array_memory_size()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        internal_err!("a window frame has no partial state")
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        internal_err!("a window frame has no partial state")
    }
}
