//! Uses the least and greatest values of a table's columns to decide how to compute with them.
//!
//! Integer arithmetic that is sure to fit loses its overflow check. It cannot fail, so its
//! conditions are also free to move. Dates that nanoseconds cannot hold stay in microseconds.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, Projection, binary_expr, cast};
use datafusion::optimizer::AnalyzerRule;
use datafusion::optimizer::analyzer::type_coercion::TypeCoercion;

use super::sources::column_range;
use crate::mends::constants::{cast_to_nanos, hold_far};
use crate::mends::overflow::{Range, Ranges, operation};
use crate::mends::rewriting::{Inputs, Pass, node_has, plan_has, replaced, rewrite_node};

pub(super) const PASS: Pass = Pass {
    name: "hangar_known_bounds",
    run: |plan, config| uncheck(hold_far_columns(plan, config)?),
};

fn checked_operation(expr: &Expr) -> bool {
    matches!(expr, Expr::ScalarFunction(_)) && operation(expr).is_some()
}

fn uncheck(plan: LogicalPlan) -> Result<LogicalPlan> {
    if !plan_has(&plan, checked_operation) {
        return Ok(plan);
    }
    let unchecked = plan.transform_up_with_subqueries(|node| {
        if !node_has(&node, checked_operation) {
            return Ok(Transformed::no(node));
        }
        let sources: Vec<_> = node.inputs().into_iter().cloned().collect();
        let sources: Vec<_> = sources.iter().collect();
        let of_column = &|column: &Column| column_range(&sources, column, true);
        rewrite_node(node, checked_operation, |expr, inputs| {
            let plain = |part: &Expr| {
                let (left, operator, right) =
                    operation(part).filter(|_| checked_operation(part))?;
                let fits = Ranges { inputs, of_column }.fits(left, operator, right)?;
                fits.then(|| binary_expr(left.clone(), operator, right.clone()))
            };
            expr.transform_up(|part| {
                let plain = plain(&part);
                Ok(replaced(part, plain))
            })
        })
    });
    unchecked.data()
}

fn casts_far_column(sources: &[&LogicalPlan], expr: &Expr) -> bool {
    let column = cast_to_nanos(expr).and_then(Expr::try_as_col);
    let range = column.and_then(|column| column_range(sources, column, false));
    (range.zip(Range::of_type(&DataType::Int64))).is_some_and(|(it, nanos)| !it.is_within(nanos))
}

/// Whether a value of `plan` depends on the unit of a time, as `CAST(at AS BIGINT)` does.
fn shows_units(plan: &LogicalPlan) -> Result<bool> {
    let search = plan.apply_with_subqueries(|node| {
        let inputs = Inputs::of(node);
        let shows = |value: &Expr, target: &DataType| match inputs.type_of(value) {
            Some(DataType::Timestamp(..)) => target.is_numeric(),
            Some(DataType::Duration(_)) => target.is_numeric() || target.is_string(),
            _ => false,
        };
        let found = node_has(node, |expr| match expr {
            Expr::Cast(it) => shows(&it.expr, it.field.data_type()),
            Expr::TryCast(it) => shows(&it.expr, it.field.data_type()),
            Expr::ScalarFunction(call) => call.name().starts_with("arrow_"),
            _ => false,
        });
        Ok(match found {
            true => TreeNodeRecursion::Stop,
            false => TreeNodeRecursion::Continue,
        })
    })?;
    Ok(search == TreeNodeRecursion::Stop)
}

/// Lets `date_trunc('month', day)` and its like take a column that holds the year 9999.
fn hold_far_columns(plan: LogicalPlan, config: &ConfigOptions) -> Result<LogicalPlan> {
    let has_far = |node: &LogicalPlan| {
        let computes = !matches!(node, LogicalPlan::Filter(_) | LogicalPlan::Join(_));
        Ok(computes && node_has(node, |expr| casts_far_column(&node.inputs(), expr)))
    };
    if matches!(plan, LogicalPlan::Dml(_) | LogicalPlan::Copy(_)) || !plan.exists(has_far)? {
        return Ok(plan);
    }
    if shows_units(&plan)? {
        return Ok(plan);
    }
    let may_drop_rows = plan.exists(|node| {
        use LogicalPlan::{Filter, Join, Limit};
        Ok(matches!(node, Filter(_) | Join(_) | Limit(_))
            || node_has(node, |expr| matches!(expr, Expr::Case(_))))
    })?;
    let before = Arc::clone(plan.schema());
    let plan = TypeCoercion::new().analyze(hold_far(plan, &casts_far_column)?, config)?;
    // A query that leaves out the far rows works in nanoseconds, and so keeps that type.
    let mut fields = before.fields().iter().zip(plan.schema().fields());
    if !may_drop_rows || fields.all(|(was, now)| was.data_type() == now.data_type()) {
        return Ok(plan);
    }
    let columns = before.iter().map(|(table, field)| {
        cast(Expr::from((table, field)), field.data_type().clone())
            .alias_qualified(table.cloned(), field.name())
    });
    Projection::try_new(columns.collect(), Arc::new(plan)).map(LogicalPlan::Projection)
}
