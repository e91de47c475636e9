//! Stops DataFusion from relying on unique keys that are not unique.
//!
//! After `GROUP BY k` it notes that `k` determines the other columns (a functional dependency).
//! On the strength of that it drops later sort keys, group keys, a `DISTINCT`, or a whole join. But
//! it finds `k` by name, and `CAST(k AS DATE)` has the same name. It also keeps the note through
//! `UNNEST`, and widens it to all columns when `k` is one of several keys of a later `GROUP BY`.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{
    Column, DFSchemaRef, FunctionalDependencies, Result, get_target_functional_dependencies,
};
use datafusion::logical_expr::builder::add_group_by_exprs_from_dependencies;
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{Aggregate, Distinct, Expr, LogicalPlan};
use datafusion::optimizer::{AnalyzerRule, OptimizerConfig, OptimizerRule};

use super::node_rule::{any_node, without_casts};

/// The rules that rely on keys. Each node works its keys out anew when it is rebuilt, so
/// [`ForgetKeys`] runs before every one of them.
pub(super) const RELYING_RULES: [&str; 4] = [
    "replace_distinct_aggregate",
    "eliminate_join",
    "eliminate_duplicated_expr",
    "optimize_projections",
];

/// Whether DataFusion may note a false key in `plan`, or take a cast for a key.
pub(super) fn are_in(plan: &LogicalPlan) -> Result<bool> {
    let has_keys = |plan: &LogicalPlan| !plan.schema().functional_dependencies().is_empty();
    any_node(plan, &|node| {
        Ok(match node {
            LogicalPlan::Aggregate(aggregate) if has_keys(&aggregate.input) => {
                let keys = grouping_set_to_exprlist(&aggregate.group_expr)?;
                let names: Vec<_> = keys.iter().map(|it| it.schema_name().to_string()).collect();
                get_target_functional_dependencies(aggregate.input.schema(), &names).is_some()
            }
            LogicalPlan::Sort(sort) if has_keys(&sort.input) => {
                (sort.expr.iter()).any(|key| *without_casts(&key.expr) != key.expr)
            }
            LogicalPlan::Unnest(_) | LogicalPlan::RecursiveQuery(_) | LogicalPlan::Union(_) => {
                has_keys(node)
            }
            _ => false,
        })
    })
}

/// Clears all keys from a plan that may have a false one.
#[derive(Debug)]
pub(super) struct ForgetKeys;

impl OptimizerRule for ForgetKeys {
    fn name(&self) -> &str {
        "hangar_forget_keys"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        if !are_in(&plan)? {
            return Ok(Transformed::no(plan));
        }
        plan.transform_up_with_subqueries(|mut node| {
            if let Some(schema) = own_schema(&mut node)
                && !schema.functional_dependencies().is_empty()
            {
                let none = FunctionalDependencies::empty();
                *schema = Arc::new((**schema).clone().with_functional_dependencies(none)?);
                return Ok(Transformed::yes(node));
            }
            Ok(Transformed::no(node))
        })
    }
}

fn own_schema(node: &mut LogicalPlan) -> Option<&mut DFSchemaRef> {
    Some(match node {
        LogicalPlan::Aggregate(node) => &mut node.schema,
        LogicalPlan::Distinct(Distinct::On(node)) => &mut node.schema,
        LogicalPlan::EmptyRelation(node) => &mut node.schema,
        LogicalPlan::Join(node) => &mut node.schema,
        LogicalPlan::Projection(node) => &mut node.schema,
        LogicalPlan::RecursiveQuery(node) => &mut node.schema,
        LogicalPlan::SubqueryAlias(node) => &mut node.schema,
        LogicalPlan::TableScan(node) => &mut node.projected_schema,
        LogicalPlan::Union(node) => &mut node.schema,
        LogicalPlan::Unnest(node) => &mut node.schema,
        LogicalPlan::Window(node) => &mut node.schema,
        _ => return None,
    })
}

/// The SQL planner adds to a `GROUP BY` every column that its keys seem to determine, and counts on
/// the optimizer to drop the unused ones. With the keys forgotten it would not, so this rule does.
/// It runs first, while the plan is as the planner left it.
#[derive(Debug)]
pub(super) struct DropAddedKeys;

impl AnalyzerRule for DropAddedKeys {
    fn name(&self) -> &str {
        "hangar_drop_added_keys"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        if !are_in(&plan)? {
            return Ok(plan);
        }
        // From the top, as dropping keys below would change what the planner seems to have added.
        let dropped = plan.transform_down_with_subqueries(|node| match node {
            LogicalPlan::Projection(_) | LogicalPlan::Distinct(Distinct::On(_)) => {
                drop_below(node, &mut HashSet::new())
            }
            _ => Ok(Transformed::no(node)),
        });
        dropped.data()
    }
}

/// `used` gathers the columns that the select list, the windows and `HAVING` name.
fn drop_below(node: LogicalPlan, used: &mut HashSet<Column>) -> Result<Transformed<LogicalPlan>> {
    for expr in node.expressions() {
        used.extend(expr.column_refs().into_iter().cloned());
    }
    let node = node.map_children(|input| match input {
        LogicalPlan::Filter(_) | LogicalPlan::Window(_) => drop_below(input, used),
        LogicalPlan::Aggregate(aggregate) => drop_from(aggregate, used),
        _ => Ok(Transformed::no(input)),
    })?;
    match node.data {
        LogicalPlan::Window(_) if node.transformed => node.map_data(LogicalPlan::recompute_schema),
        _ => Ok(node),
    }
}

fn drop_from(mut aggregate: Aggregate, used: &HashSet<Column>) -> Result<Transformed<LogicalPlan>> {
    let (keys, input) = (&mut aggregate.group_expr, aggregate.input.schema());
    let gives_all = |written: &usize| {
        add_group_by_exprs_from_dependencies(keys[..*written].to_vec(), input)
            .is_ok_and(|all| all == *keys)
    };
    let has_keys = !input.functional_dependencies().is_empty();
    let Some(written) = (1..keys.len()).find(|it| has_keys && gives_all(it)) else {
        return Ok(Transformed::no(LogicalPlan::Aggregate(aggregate)));
    };
    let added = keys.split_off(written).into_iter();
    keys.extend(added.filter(|key| !matches!(key, Expr::Column(it) if !used.contains(it))));
    let rebuilt = LogicalPlan::Aggregate(aggregate).recompute_schema()?;
    Ok(Transformed::yes(rebuilt))
}
