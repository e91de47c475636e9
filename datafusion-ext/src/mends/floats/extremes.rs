//! With `GROUP BY`, DataFusion's `min` and `max` start from the largest finite float, which they
//! return in place of an infinity, and forget everything before a NaN. These use the order of sorts.

use std::sync::{Arc, LazyLock};

use arrow::array::{ArrowNativeTypeOp, ArrowPrimitiveType};
use arrow::datatypes::{DataType, Float16Type, Float32Type, Float64Type};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Result, not_impl_err, utils::take_function_args};
use datafusion::execution::SessionStateBuilder;
use datafusion::functions_aggregate::min_max::{MaxAccumulator, MinAccumulator};
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Expr, GroupsAccumulator, LogicalPlan, Signature,
    Volatility,
};
use datafusion_functions_aggregate_common::aggregate::groups_accumulator::prim_op::PrimitiveGroupsAccumulator;

use crate::mends::rewriting::{Inputs, Pass, has, rewrite_node};

static FUNCTIONS: LazyLock<[Arc<AggregateUDF>; 2]> = LazyLock::new(|| {
    [false, true].map(|greatest| {
        let signature = Signature::any(1, Volatility::Immutable);
        Arc::new(AggregateUDF::new_from_impl(Extreme {
            greatest,
            signature,
        }))
    })
});

pub(super) fn install(builder: &mut SessionStateBuilder) {
    let registered = builder.aggregate_functions().get_or_insert_default();
    registered.retain(|function| !FUNCTIONS.contains(function));
    registered.extend(FUNCTIONS.iter().cloned());
    let pass = Pass {
        name: "hangar_float_extremes",
        run: replace_calls,
    };
    pass.install_before(builder, None);
}

fn replace_calls(plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
    let replacement = |expr: &Expr| match expr {
        Expr::AggregateFunction(call) => {
            (["min", "max"].iter()).position(|name| *name == call.func.name())
        }
        _ => None,
    };
    let replace = |mut expr: Expr, inputs: &Inputs| {
        let is_float = |expr: &Expr| inputs.type_of(expr).is_some_and(|it| it.is_floating());
        if let Some(position) = replacement(&expr)
            && let Expr::AggregateFunction(call) = &mut expr
            && call.params.args.iter().all(is_float)
        {
            call.func = Arc::clone(&FUNCTIONS[position]);
            call.params.distinct = false;
            return Ok(Transformed::yes(expr));
        }
        Ok(Transformed::no(expr))
    };
    // The optimizer gives groups to a total that is correlated or has a DISTINCT.
    let replaced = plan.transform_up_with_subqueries(|node| match &node {
        LogicalPlan::Aggregate(it)
            if !it.group_expr.is_empty()
                || it.aggr_expr.iter().any(is_distinct)
                || !node.all_out_ref_exprs().is_empty() =>
        {
            rewrite_node(
                node,
                |expr| replacement(expr).is_some(),
                |expr, inputs| expr.transform_up(|part| replace(part, inputs)),
            )
        }
        _ => Ok(Transformed::no(node)),
    });
    replaced.data()
}

fn is_distinct(call: &Expr) -> bool {
    has(
        call,
        |it| matches!(it, Expr::AggregateFunction(it) if it.params.distinct),
    )
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Extreme {
    greatest: bool,
    signature: Signature,
}

impl Extreme {
    fn of_groups<T: ArrowPrimitiveType + Send>(&self) -> Box<dyn GroupsAccumulator> {
        let greatest = self.greatest;
        let keep = move |kept: &mut T::Native, new: T::Native| {
            if new.is_gt(*kept) == greatest {
                *kept = new;
            }
        };
        let start = match greatest {
            true => T::Native::MIN_TOTAL_ORDER,
            false => T::Native::MAX_TOTAL_ORDER,
        };
        let groups = PrimitiveGroupsAccumulator::<T, _>::new(&T::DATA_TYPE, keep);
        Box::new(groups.with_starting_value(start))
    }
}

impl AggregateUDFImpl for Extreme {
    fn name(&self) -> &str {
        match self.greatest {
            true => "float_max",
            false => "float_min",
        }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        let [value] = take_function_args(self.name(), arguments)?;
        Ok(value.clone())
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(match self.greatest {
            true => Box::new(MaxAccumulator::try_new(args.return_type())?),
            false => Box::new(MinAccumulator::try_new(args.return_type())?),
        })
    }

    fn groups_accumulator_supported(&self, args: AccumulatorArgs) -> bool {
        args.return_type().is_floating()
    }

    fn create_groups_accumulator(
        &self,
        args: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        match args.return_type() {
            DataType::Float16 => Ok(self.of_groups::<Float16Type>()),
            DataType::Float32 => Ok(self.of_groups::<Float32Type>()),
            DataType::Float64 => Ok(self.of_groups::<Float64Type>()),
            other => not_impl_err!("{} takes floats, and not {other}", self.name()),
        }
    }
}
