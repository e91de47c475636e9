//! Installs the mends of names and of relational rules, and the functions that DataFusion lacks.

use std::sync::Arc;

use datafusion::execution::SessionStateBuilder;
use datafusion::optimizer::AnalyzerRule;

use super::early_filters::HoldFilters;
use super::false_keys::{DropAddedKeys, ForgetKeys, RELYING_RULES};
use super::node_rule::NodeRule;
use super::set_operations::CountCopies;
use super::top_groups::CheckTopGroups;
use super::{functions, names, range_joins, signed_zero};

pub(super) fn install(builder: &mut SessionStateBuilder) {
    let analyzer = &mut builder.analyzer().get_or_insert_default().rules;
    if analyzer.iter().any(|it| it.name() == CountCopies.name()) {
        return;
    }
    let coercion = analyzer.iter().position(|it| it.name() == "type_coercion");
    analyzer.insert(coercion.map_or(0, |at| at + 1), Arc::new(CountCopies));
    analyzer.insert(0, Arc::new(DropAddedKeys));

    let logical = &mut builder.optimizer().get_or_insert_default().rules;
    let both_zeros = Arc::new(NodeRule("hangar_signed_zero", signed_zero::mend));
    for rule in std::mem::replace(logical, vec![both_zeros.clone()]) {
        if RELYING_RULES.contains(&rule.name()) {
            logical.push(Arc::new(ForgetKeys));
        }
        logical.push(match rule.name() {
            "push_down_filter" => Arc::new(HoldFilters(rule)),
            _ => rule,
        });
    }
    logical.push(both_zeros);
    logical.push(Arc::new(NodeRule("hangar_range_joins", range_joins::mend)));

    let physical = &mut builder.physical_optimizers().get_or_insert_default().rules;
    if let Some(at) = physical
        .iter()
        .position(|it| it.name() == "LimitAggregation")
    {
        physical.insert(at + 1, Arc::new(CheckTopGroups));
    }

    // A program's own function keeps its name.
    let scalars = builder.scalar_functions().get_or_insert_default();
    for new in functions::scalar_functions().chain([names::label_function()]) {
        if !(scalars.iter()).any(|it| is_named(it.name(), it.aliases(), new.name())) {
            scalars.push(Arc::new(new));
        }
    }
    let aggregates = builder.aggregate_functions().get_or_insert_default();
    for new in functions::aggregate_functions() {
        if !(aggregates.iter()).any(|it| is_named(it.name(), it.aliases(), new.name())) {
            aggregates.push(Arc::new(new));
        }
    }
}

fn is_named(name: &str, aliases: &[String], wanted: &str) -> bool {
    name == wanted || aliases.iter().any(|alias| alias == wanted)
}
