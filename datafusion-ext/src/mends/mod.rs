//! Mends for faults of DataFusion. Each module names its fault, and can go when that is fixed.
//!
//! [`install`] is the one place that adds them to a session: Hangar's own, one that a program
//! attaches, and that of a task on a worker.

mod computed_keys;
pub(crate) mod constants;
mod distinct_sums;
mod doubts;
mod early_filters;
mod expressions;
mod false_keys;
mod floats;
mod functions;
pub(crate) mod guards;
mod internal;
pub(crate) mod logical_types;
mod lossy_casts;
mod merged_lists;
pub(crate) mod names;
mod node_rule;
mod null_keys;
mod opaque;
pub(crate) mod overflow;
mod parameters;
mod plans;
mod range_joins;
pub(crate) mod rewriting;
mod set_operations;
mod signed_zero;
mod sliding_frames;
mod subqueries;
mod top_groups;
mod twin_columns;
mod twin_projections;
mod union_names;

use std::sync::Arc;

use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::ensure_requirements::EnsureRequirements;

use self::doubts::Doubts;
pub(crate) use self::expressions::simplify_alone;
pub(crate) use self::node_rule::NodeRule;
pub(crate) use self::opaque::OpaqueExec;
pub(crate) use self::parameters::parameter_types;
use crate::base::Rule;

/// Adds every mend to a session. Doing it twice changes nothing.
pub(crate) fn install(mut builder: SessionStateBuilder) -> SessionStateBuilder {
    plans::install(&mut builder);
    expressions::install(&mut builder);
    let physical = &mut builder.physical_optimizers().get_or_insert_default().rules;
    insert_before(physical, EnsureRequirements::new().name(), Arc::new(Doubts));
    logical_types::install(&mut builder);
    subqueries::install(&mut builder);
    floats::install(&mut builder);
    distinct_sums::install(&mut builder);
    merged_lists::install(&mut builder);
    null_keys::install(&mut builder);
    lossy_casts::PASS.install_before(&mut builder, None);
    sliding_frames::PASS.install_before(&mut builder, None);
    union_names::PASS.install_before(&mut builder, Some("type_coercion"));
    computed_keys::PASS.install_before(&mut builder, None);
    // DataFusion works out twice whether a column can be null, and fails if the answers differ, as
    // they do for `SELECT DISTINCT b IS FALSE`.
    let options = builder.config().get_or_insert_default().options_mut();
    options.execution.skip_physical_aggregate_schema_check = true;
    builder
}

/// A mended session with no tables. Its functions are those that every node has.
pub(crate) fn plain_state() -> SessionState {
    install(SessionStateBuilder::new_with_default_features()).build()
}

fn insert_before(rules: &mut Vec<Rule>, next: &str, rule: Rule) {
    rules.retain(|other| other.name() != rule.name());
    if let Some(position) = rules.iter().position(|other| other.name() == next) {
        rules.insert(position, rule);
    }
}
