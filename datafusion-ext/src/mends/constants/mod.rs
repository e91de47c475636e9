//! To compare a column with a constant, DataFusion casts both to a common type, and that cast often
//! loses something: a `FLOAT` 4.2 is not the `DOUBLE` 4.2, nanoseconds end in the year 2262, and an
//! interval of 960 hours sorts before one of 30 days. Here the constant takes the column's type.

mod clock;
mod comparisons;
mod far_dates;
mod functions;
mod microseconds;
mod numbers;
mod operands;
mod ticks;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::AnalyzerRule;
use datafusion::optimizer::analyzer::type_coercion::TypeCoercion;

pub(crate) use self::microseconds::{cast_to_nanos, hold_far};
pub(crate) use self::ticks::in_nanos;
use super::internal::register;
use super::rewriting::{Pass, install_before_folding, plan_has};

pub(super) fn install(builder: &mut SessionStateBuilder) {
    let before = Pass {
        name: "hangar_constants_as_written",
        run: before_coercion,
    };
    before.install_before(builder, Some(TypeCoercion::new().name()));
    let after = Pass {
        name: "hangar_constants",
        run: after_coercion,
    };
    after.install_before(builder, None);
    install_before_folding(builder, comparisons::CompareTimes);
    register(builder, &ticks::IN_NANOSECONDS);
    clock::install(builder);
    functions::install(builder);
}

fn before_coercion(plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
    let plan = clock::align_all(numbers::keep_written_doubles(plan)?)?;
    match plan_has(&plan, microseconds::is_far) {
        true => hold_far(plan, &|_, it| microseconds::is_far(it)),
        false => Ok(plan),
    }
}

fn after_coercion(plan: LogicalPlan, config: &ConfigOptions) -> Result<LogicalPlan> {
    let plan = numbers::fit_constants(plan)?;
    match plan_has(&plan, microseconds::is_far) {
        true => {
            TypeCoercion::new().analyze(hold_far(plan, &|_, it| microseconds::is_far(it))?, config)
        }
        false => Ok(plan),
    }
}
