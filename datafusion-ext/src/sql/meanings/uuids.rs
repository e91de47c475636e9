//! A table shows a UUID as text in lower case. What is compared with one is spelled in the same
//! way, so that capitals, text without hyphens and 16 bytes all find it.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result};
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::AnalyzerRule;
use hangar_origin::Meaning;

use super::{Scope, table_of};
use crate::mends::logical_types::casts::{CAST_UUID, TRY_CAST_UUID, UUID_TEXT, function};
use crate::mends::logical_types::comparisons::{
    compare, install_first, rewrite_comparisons, rewrite_expressions, wrap,
};
use crate::table::HangarTable;

pub(crate) fn install(builder: &mut SessionStateBuilder) {
    install_first(builder, Arc::new(RespellUuids));
}

/// Does for a filter on `table`, whose columns are `schema`, what the rule does for a plan.
pub(in crate::sql) fn respell_filter(
    filter: Expr,
    table: &HangarTable,
    schema: DFSchema,
) -> Result<Expr> {
    let names = schema.fields().iter().map(|field| field.name());
    let meanings = names
        .map(|it| table.snapshot().meaning(it).clone())
        .collect();
    let scope = Scope(vec![(Arc::new(schema), meanings)]);
    let respelled = filter.transform_up(|mut expr| {
        let changed = compare(&mut expr, &|sides| Ok(respell(sides, &scope)))?;
        Ok(Transformed::new_transformed(expr, changed))
    });
    Ok(respelled?.data)
}

#[derive(Debug)]
struct RespellUuids;

impl AnalyzerRule for RespellUuids {
    fn name(&self) -> &str {
        "hangar_respell_uuids"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        if !has_uuids(&plan)? {
            return Ok(plan);
        }
        // The columns of the enclosing queries come first, so that a node's own hide them.
        let mut scope = Scope::default();
        let respelled = plan.transform_down_with_subqueries(|node| {
            let outer = scope.0.len();
            let has_subquery = has(&node, |expr| {
                use Expr::*;
                matches!(
                    expr,
                    Exists(_) | InSubquery(_) | SetComparison(_) | ScalarSubquery(_)
                )
            })?;
            if !node.expressions().is_empty() {
                scope.0.extend(Scope::of(&node).0);
            }
            let node = rewrite_comparisons(node, &|sides| Ok(respell(sides, &scope)))?;
            let node = node.transform_data(|node| {
                rewrite_expressions(node, &|expr| Ok(respell_argument(expr, &scope)))
            });
            if !has_subquery {
                scope.0.truncate(outer);
            }
            node
        });
        Ok(respelled?.data)
    }
}

fn has(node: &LogicalPlan, test: impl Fn(&Expr) -> bool) -> Result<bool> {
    let mut found = false;
    node.apply_expressions(|expr| {
        found = found || expr.exists(|part| Ok(test(part)))?;
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(found)
}

fn has_uuids(plan: &LogicalPlan) -> Result<bool> {
    let is_cast = |expr: &Expr| matches!(expr, Expr::ScalarFunction(call) if [CAST_UUID, TRY_CAST_UUID].contains(&call.name()));
    let holds_one = |table: &HangarTable| {
        let mut columns = table.snapshot().meanings().iter();
        columns.any(|column| column.any(|part| *part == Meaning::Uuid))
    };
    let mut found = false;
    plan.apply_with_subqueries(|node| {
        found = found
            || matches!(node, LogicalPlan::TableScan(scan) if table_of(scan).is_some_and(holds_one))
            || has(node, is_cast)?;
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(found)
}

fn respell(sides: &mut [&mut Expr], scope: &Scope) -> bool {
    let is_uuid = |side: &&mut Expr| scope.expression(side) == Meaning::Uuid;
    let uuids: Vec<_> = sides.iter().map(is_uuid).collect();
    let others = sides
        .iter_mut()
        .zip(&uuids)
        .filter(|(_, is_uuid)| !**is_uuid);
    uuids.contains(&true) && others.fold(false, |changed, (side, _)| spell(side) | changed)
}

/// The functions that compare their second argument with their first, or with its items.
fn respell_argument(expr: &mut Expr, scope: &Scope) -> bool {
    let Expr::ScalarFunction(call) = expr else {
        return false;
    };
    let step = match call.name() {
        "nullif" => None,
        "array_has" | "array_position" => Some(Meaning::ITEM),
        _ => return false,
    };
    let [first, second, ..] = &mut call.args[..] else {
        return false;
    };
    let first = scope.expression(first);
    *step.map_or(&first, |step| first.part(step)) == Meaning::Uuid && spell(second)
}

/// False if that was done already, as when a plan is analyzed twice.
fn spell(value: &mut Expr) -> bool {
    let is_done = matches!(value, Expr::ScalarFunction(call) if call.name() == UUID_TEXT);
    if !is_done {
        wrap(value, |value| function(UUID_TEXT).call(vec![value]));
    }
    !is_done
}
