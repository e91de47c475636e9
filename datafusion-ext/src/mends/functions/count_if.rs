//! `count_if(condition)`: how many rows it is true of. Like a sum, it is null over no values.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::sum;
use arrow::datatypes::{DataType, Int64Type};
use datafusion::common::{Result, ScalarValue, not_impl_err};
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::logical_expr::function::{AccumulatorArgs, AggregateFunctionSimplification};
use datafusion::logical_expr::{Accumulator, AggregateUDFImpl, Expr, Signature, Volatility, cast};

use crate::mends::overflow::use_checked_sum;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct CountIf {
    name: &'static str,
    signature: Signature,
}

impl CountIf {
    pub fn new(name: &'static str) -> Self {
        let signature = Signature::exact(vec![DataType::Boolean], Volatility::Immutable);
        Self { name, signature }
    }
}

impl AggregateUDFImpl for CountIf {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Int64)
    }

    /// As an aggregate it becomes a sum, which is fast over many groups.
    fn simplify(&self) -> Option<AggregateFunctionSimplification> {
        Some(Box::new(|mut call, _| {
            let ones = call
                .params
                .args
                .drain(..)
                .map(|it| cast(it, DataType::Int64));
            (call.params.args, call.func) = (ones.collect(), sum_udaf());
            // That is the `sum` that workers have.
            use_checked_sum(&mut call.func);
            Ok(Expr::AggregateFunction(call))
        }))
    }

    /// This serves windows.
    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        if args.is_distinct {
            return not_impl_err!("{}(DISTINCT ...) as a window function", self.name);
        }
        Ok(Box::new(Counts::default()))
    }
}

#[derive(Debug, Default)]
struct Counts {
    not_null: usize,
    trues: i64,
}

impl Accumulator for Counts {
    fn update_batch(&mut self, args: &[ArrayRef]) -> Result<()> {
        self.not_null += args[0].len() - args[0].null_count();
        self.trues += args[0].as_boolean().true_count() as i64;
        Ok(())
    }

    fn retract_batch(&mut self, args: &[ArrayRef]) -> Result<()> {
        self.not_null -= args[0].len() - args[0].null_count();
        self.trues -= args[0].as_boolean().true_count() as i64;
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.not_null += states[0].len() - states[0].null_count();
        self.trues += sum(states[0].as_primitive::<Int64Type>()).unwrap_or(0);
        Ok(())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![self.evaluate()?])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok((self.not_null > 0).then_some(self.trues).into())
    }

    fn size(&self) -> usize {
        size_of::<Self>()
    }
}
