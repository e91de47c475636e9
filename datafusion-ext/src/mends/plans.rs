//! Installs the mends of names and of relational rules, and the functions that DataFusion lacks.

use std::sync::Arc;

use datafusion::execution::SessionStateBuilder;
use datafusion::optimizer::AnalyzerRule;

use super::early_filters::HoldFilters;
use super::false_keys::{DropAddedKeys, ForgetKeys, RELYING_RULES};
use super::node_rule::NodeRule;
use super::set_operations::CountCopies;
use super::top_groups::CheckTopGroups;
use super::twin_columns::AvoidTwinColumns;
use super::{functions, names, range_joins, signed_zero, twin_projections};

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
        match rule.name() {
            "push_down_filter" => logical.push(Arc::new(HoldFilters(rule))),
            "optimize_projections" => {
                logical.push(Arc::new(NodeRule(
                    "hangar_twin_projections",
                    twin_projections::mend,
                )));
                logical.push(rule);
            }
            // These move `s.field` towards the scan, and on the way take a computed column for the
            // input of the same name (DataFusion issues 25414 and 25459). Hangar's scan reads whole
            // columns, so it gains little from them.
            "extract_leaf_expressions" | "push_down_leaf_projections" => {}
            _ => logical.push(rule),
        }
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

    if let Some(rule) = physical.iter_mut().find(|it| it.name() == "FilterPushdown") {
        *rule = Arc::new(AvoidTwinColumns(Arc::clone(rule)));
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
