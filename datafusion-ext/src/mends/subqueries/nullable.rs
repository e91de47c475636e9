//! DataFusion takes a scalar subquery of a column with no nulls never to be null, though it is
//! null when it finds no row. `(SELECT id FROM t WHERE false) IS NULL` is then false.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{Expr, LogicalPlan, try_cast};

use super::project;
use crate::mends::rewriting::{Pass, rewrite_parts};

pub(super) const PASS: Pass = Pass {
    name: "hangar_nullable_subqueries",
    run: allow_null,
};

fn allow_null(plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
    rewrite_parts(plan, hides_a_null, |expr, _| {
        match (hides_a_null(&expr), expr) {
            (true, Expr::ScalarSubquery(mut subquery)) => {
                let (qualifier, field) = subquery.subquery.schema().qualified_field(0);
                let value = try_cast((qualifier, field).into(), field.data_type().clone());
                let value = value.alias(field.name());
                let rows = Arc::unwrap_or_clone(subquery.subquery);
                subquery.subquery = Arc::new(project(rows, vec![value])?);
                Ok(Transformed::yes(Expr::ScalarSubquery(subquery)))
            }
            (_, other) => Ok(Transformed::no(other)),
        }
    })
}

fn hides_a_null(expr: &Expr) -> bool {
    let Expr::ScalarSubquery(subquery) = expr else {
        return false;
    };
    let rows = &subquery.subquery;
    matches!(&rows.schema().fields()[..], [only] if !only.is_nullable()) && !has_a_row(rows)
}

fn has_a_row(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Projection(select) => has_a_row(&select.input),
        LogicalPlan::Aggregate(aggregate) => aggregate.group_expr.is_empty(),
        LogicalPlan::EmptyRelation(empty) => empty.produce_one_row,
        _ => false,
    }
}
