//! `sum`, which fails if the total does not fit its type. Floats are left to DataFusion, and so are
//! decimals with too few digits to overflow.

use std::sync::{Arc, LazyLock};

use arrow::datatypes::{
    DataType, Decimal32Type, Decimal64Type, Decimal128Type, Decimal256Type,
    DurationMicrosecondType, DurationMillisecondType, DurationNanosecondType, DurationSecondType,
    Field, FieldRef, Int64Type, IntervalDayTimeType, IntervalMonthDayNanoType, IntervalUnit,
    IntervalYearMonthType, TimeUnit, UInt64Type,
};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, not_impl_err};
use datafusion::functions_aggregate::sum::Sum;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Documentation, Expr, GroupsAccumulator, Operator,
    ReversedUDAF, SetMonotonicity, Signature,
};

use super::arithmetic;
use super::total::{GroupTotals, Total};

static CHECKED: LazyLock<Arc<AggregateUDF>> =
    LazyLock::new(|| Arc::new(AggregateUDF::new_from_impl(CheckedSum(Sum::new()))));

pub(super) fn is_stock(function: &AggregateUDF) -> bool {
    function.inner().is::<Sum>() && function.aliases().is_empty()
}

pub(crate) fn is_checked(function: &AggregateUDF) -> bool {
    function.inner().is::<CheckedSum>()
}

/// Returns whether `function` was DataFusion's `sum`.
pub(crate) fn replace_stock(function: &mut Arc<AggregateUDF>) -> bool {
    let replaces = is_stock(function);
    if replaces {
        *function = Arc::clone(&CHECKED);
    }
    replaces
}

/// The type of a sum has ten digits more than its values, where there is room. With 30, it takes
/// 10^18 rows to pass 128 bits.
fn needs_check(total: &DataType) -> bool {
    !matches!(total, DataType::Float64 | DataType::Decimal128(..=30, _))
}

/// Boxes `$kind::<T>::new($arguments)` for the Arrow type `T` of a total.
macro_rules! for_type {
    ($total:expr, $kind:ident $arguments:tt) => {{
        use DataType::{Duration, Interval};
        Ok(match $total {
            DataType::Int64 => Box::new($kind::<Int64Type>::new $arguments),
            DataType::UInt64 => Box::new($kind::<UInt64Type>::new $arguments),
            DataType::Decimal32(..) => Box::new($kind::<Decimal32Type>::new $arguments),
            DataType::Decimal64(..) => Box::new($kind::<Decimal64Type>::new $arguments),
            DataType::Decimal128(..) => Box::new($kind::<Decimal128Type>::new $arguments),
            DataType::Decimal256(..) => Box::new($kind::<Decimal256Type>::new $arguments),
            Duration(TimeUnit::Second) => Box::new($kind::<DurationSecondType>::new $arguments),
            Duration(TimeUnit::Millisecond) => {
                Box::new($kind::<DurationMillisecondType>::new $arguments)
            }
            Duration(TimeUnit::Microsecond) => {
                Box::new($kind::<DurationMicrosecondType>::new $arguments)
            }
            Duration(TimeUnit::Nanosecond) => {
                Box::new($kind::<DurationNanosecondType>::new $arguments)
            }
            Interval(IntervalUnit::YearMonth) => {
                Box::new($kind::<IntervalYearMonthType>::new $arguments)
            }
            Interval(IntervalUnit::DayTime) => {
                Box::new($kind::<IntervalDayTimeType>::new $arguments)
            }
            Interval(IntervalUnit::MonthDayNano) => {
                Box::new($kind::<IntervalMonthDayNanoType>::new $arguments)
            }
            other => return not_impl_err!("sum does not take values of type {other}"),
        })
    }};
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct CheckedSum(Sum);

impl AggregateUDFImpl for CheckedSum {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.0.return_type(types)
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        match args.return_type() {
            total if needs_check(total) => for_type!(total, Total(total, args.is_distinct)),
            _ => self.0.accumulator(args),
        }
    }

    fn create_sliding_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        match needs_check(args.return_type()) {
            true => self.accumulator(args),
            false => self.0.create_sliding_accumulator(args),
        }
    }

    fn groups_accumulator_supported(&self, args: AccumulatorArgs) -> bool {
        !args.is_distinct
    }

    fn create_groups_accumulator(
        &self,
        args: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        match args.return_type() {
            total if needs_check(total) => for_type!(total, GroupTotals(total)),
            _ => self.0.create_groups_accumulator(args),
        }
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let carries = (needs_check(args.return_type()) && !args.is_distinct)
            .then(|| Field::new(format_state_name(args.name, "carry"), DataType::Int64, true));
        let mut fields = self.0.state_fields(args)?;
        fields.extend(carries.map(Arc::new));
        Ok(fields)
    }

    /// DataFusion turns `sum(x + 1)` into `sum(x) + 1 * count(x)`, which must be checked too.
    fn simplify_expr_op_literal(
        &self,
        call: &AggregateFunction,
        arg: &Expr,
        op: Operator,
        lit: &Expr,
        arg_is_left: bool,
    ) -> Result<Option<Expr>> {
        let split = (self.0).simplify_expr_op_literal(call, arg, op, lit, arg_is_left)?;
        if !lit
            .as_literal()
            .is_some_and(|it| it.data_type().is_integer())
        {
            return Ok(split);
        }
        let check = |part| {
            Ok(match part {
                Expr::BinaryExpr(it) => {
                    Transformed::yes(arithmetic::call(Some(it.op), vec![*it.left, *it.right]))
                }
                other => Transformed::new(other, false, TreeNodeRecursion::Jump),
            })
        };
        split.map(|it| it.transform_down(check).data()).transpose()
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        ReversedUDAF::Identical
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        self.0.order_sensitivity()
    }

    fn set_monotonicity(&self, data_type: &DataType) -> SetMonotonicity {
        self.0.set_monotonicity(data_type)
    }

    fn documentation(&self) -> Option<&Documentation> {
        self.0.documentation()
    }
}
