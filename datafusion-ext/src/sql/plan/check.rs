//! Checks what a logical plan would do, and how deep it is.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan};

use crate::base::sql_error::{Result, SqlError};
use crate::sql::options::Limits;
use crate::sql::parse::too_deep;
use crate::sql::statement::Query;

/// What an operator that holds its input's stream costs, in levels of an expression.
const OPERATOR: usize = 2;
const JOIN: usize = 4;
/// How many operators a plan may have, for each level of the nesting limit.
const OPERATORS_PER_LEVEL: usize = 40;

/// Checks the plan of `query`, or of the part of it that reads.
pub(super) fn check_plan(plan: &LogicalPlan, query: &Query, limits: &Limits) -> Result<()> {
    let reading = match plan {
        LogicalPlan::Dml(insert) if query.writes => &insert.input,
        LogicalPlan::Copy(copy) if query.writes => &copy.input,
        other => other,
    };
    let mut operators = limits.sql_depth.saturating_mul(OPERATORS_PER_LEVEL);
    check(reading, 0, &mut operators, limits)
}

/// Checks that a plan only reads, whatever its syntax looked like, and that it is not too deep.
/// Expressions add up along a path, as the optimizer may fold them into one.
fn check(plan: &LogicalPlan, above: usize, operators: &mut usize, limits: &Limits) -> Result<()> {
    let mut depth = above
        + match plan {
            LogicalPlan::Ddl(_)
            | LogicalPlan::Dml(_)
            | LogicalPlan::Copy(_)
            | LogicalPlan::Statement(_) => {
                return Err(SqlError::denied("a query cannot define or write anything"));
            }
            LogicalPlan::Join(_) => JOIN,
            LogicalPlan::Union(_) | LogicalPlan::SubqueryAlias(_) => 1,
            _ => OPERATOR,
        };
    let (mut deepest, mut subqueries) = (0, Vec::new());
    plan.apply_expressions(|expr| {
        deepest = deepest.max(expression_depth(expr, &mut subqueries));
        Ok(TreeNodeRecursion::Continue)
    })?;
    // The optimizer makes a join of each subquery.
    depth += deepest + JOIN * subqueries.len();
    if depth > limits.sql_depth || *operators == 0 {
        return Err(too_deep(limits));
    }
    *operators -= 1;
    let subqueries = subqueries.iter().map(|subquery| &**subquery);
    let mut inputs = plan.inputs().into_iter().chain(subqueries);
    inputs.try_for_each(|input| check(input, depth, operators, limits))
}

/// The operators on the longest path, so a column has none.
fn expression_depth(root: &Expr, subqueries: &mut Vec<Arc<LogicalPlan>>) -> usize {
    if matches!(root, Expr::Column(_) | Expr::Literal(..)) {
        return 0;
    }
    let (mut deepest, mut open) = (0, vec![(root, 0)]);
    while let Some((expr, depth)) = open.pop() {
        deepest = deepest.max(depth);
        let subquery = match expr {
            Expr::ScalarSubquery(subquery) => Some(subquery),
            Expr::Exists(exists) => Some(&exists.subquery),
            Expr::InSubquery(list) => Some(&list.subquery),
            Expr::SetComparison(set) => Some(&set.subquery),
            _ => None,
        };
        subqueries.extend(subquery.map(|subquery| Arc::clone(&subquery.subquery)));
        let _ = expr.apply_children(|child| {
            open.push((child, depth + 1));
            Ok(TreeNodeRecursion::Continue)
        });
    }
    deepest
}

/// Checks that `filter` is a condition on one row.
pub(super) fn check_row_filter(filter: &Expr, schema: &DFSchema) -> Result<()> {
    let beyond_one_row = filter.exists(|expr| {
        Ok(matches!(
            expr,
            Expr::AggregateFunction(_)
                | Expr::WindowFunction(_)
                | Expr::Unnest(_)
                | Expr::Placeholder(_)
        ))
    })?;
    if beyond_one_row {
        return Err(SqlError::invalid(
            "a filter cannot hold an aggregate, a window, UNNEST or a parameter",
        ));
    }
    // An unknown column inside some operators would otherwise pass until the scan runs.
    for column in filter.column_refs() {
        schema.qualified_field_from_column(column)?;
    }
    match filter.get_type(schema)? {
        DataType::Boolean | DataType::Null => Ok(()),
        DataType::Dictionary(_, values) if *values == DataType::Boolean => Ok(()),
        other => Err(SqlError::invalid(format!(
            "a filter must be true or false, not {other}"
        ))),
    }
}
