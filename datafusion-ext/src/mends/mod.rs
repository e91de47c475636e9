//! Mends for faults of DataFusion. Each module names its fault, and can go when that is fixed.
//!
//! [`install`] is the one place that adds them to a session: Hangar's own, one that a program
//! attaches, and that of a task on a worker.

mod doubts;
mod early_filters;
mod false_keys;
mod functions;
pub(crate) mod logical_types;
pub(crate) mod names;
mod node_rule;
mod opaque;
mod plans;
mod range_joins;
mod set_operations;
mod signed_zero;
mod top_groups;
mod twin_columns;
mod twin_projections;

use std::sync::Arc;

use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::ensure_requirements::EnsureRequirements;

use self::doubts::Doubts;
pub(crate) use self::opaque::OpaqueExec;
use crate::base::Rule;

/// Adds every mend to a session. Doing it twice changes nothing.
pub(crate) fn install(mut builder: SessionStateBuilder) -> SessionStateBuilder {
    plans::install(&mut builder);
    let physical = &mut builder.physical_optimizers().get_or_insert_default().rules;
    insert_before(physical, EnsureRequirements::new().name(), Arc::new(Doubts));
    logical_types::install(&mut builder);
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
