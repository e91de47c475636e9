//! What DataFusion lacks for Parquet's logical types: JSON operators, casts to UUID and JSON, and
//! an order for intervals.

pub(crate) mod casts;
pub(crate) mod comparisons;
mod interval_keys;
mod intervals;
pub(crate) mod json;

use std::sync::Arc;

use datafusion::execution::SessionStateBuilder;

pub(super) fn install(builder: &mut SessionStateBuilder) {
    let functions = builder.scalar_functions().get_or_insert_default();
    let ours = json::functions().chain(casts::functions());
    for function in ours.chain(interval_keys::functions()) {
        // A program's own function of that name stays.
        if functions.iter().all(|it| it.name() != function.name()) {
            functions.push(function);
        }
    }

    let planners = builder.expr_planners().get_or_insert_default();
    let name = format!("{:?}", json::JsonOperators);
    if planners.iter().all(|it| format!("{it:?}") != name) {
        planners.push(Arc::new(json::JsonOperators));
    }

    comparisons::install_first(builder, Arc::new(intervals::CompareByLength));
}
