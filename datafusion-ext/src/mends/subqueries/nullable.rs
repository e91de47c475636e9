//! DataFusion takes a scalar subquery of a column with no nulls never to be null, though it is
//! null when it finds no row. `(SELECT id FROM t WHERE false) IS NULL` is then false.
//!
//! `nullif(subquery, NULL)` has the same value, and is known to be nullable.

use arrow::datatypes::FieldRef;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue};
use datafusion::functions::core::expr_fn::nullif;
use datafusion::logical_expr::{Expr, LogicalPlan, lit};

use crate::mends::rewriting::{Pass, plan_has, rewrite_node};

pub(super) const PASS: Pass = Pass {
    name: "hangar_nullable_subqueries",
    run: allow_null,
};

fn allow_null(plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
    if !plan_has(&plan, may_hide_a_null) {
        return Ok(plan);
    }
    let wrap = |part: Expr| {
        // `x IN ((subquery))` means `x IN (subquery)`.
        let is_a_set = matches!(&part, Expr::InList(it) if it.list.len() == 1);
        let wraps = may_hide_a_null(&part);
        let part = match wraps {
            true => nullif(part, lit(ScalarValue::Null)),
            false => part,
        };
        let next = match wraps || is_a_set {
            true => TreeNodeRecursion::Jump,
            false => TreeNodeRecursion::Continue,
        };
        Ok(Transformed::new(part, wraps, next))
    };
    let each_node = |node| rewrite_node(node, may_hide_a_null, |expr, _| expr.transform_down(wrap));
    plan.transform_up_with_subqueries(each_node).data()
}

fn may_hide_a_null(expr: &Expr) -> bool {
    let Expr::ScalarSubquery(subquery) = expr else {
        return false;
    };
    // Even a column that is nullable now may yet be simplified to a constant.
    let rows = &subquery.subquery;
    let is_plain = |it: &FieldRef| !it.is_nullable() || !it.data_type().is_nested();
    matches!(&rows.schema().fields()[..], [only] if is_plain(only)) && !has_a_row(rows)
}

fn has_a_row(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Projection(select) => has_a_row(&select.input),
        LogicalPlan::Aggregate(aggregate) => aggregate.group_expr.is_empty(),
        LogicalPlan::EmptyRelation(empty) => empty.produce_one_row,
        _ => false,
    }
}
