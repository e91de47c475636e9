//! Whether a result may hold a `UInt64` that a client with only signed integers would misread.

use arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, LogicalPlan};

/// False if every `UInt64` comes from a function that counts, such as `row_number` or `cardinality`.
pub(crate) fn has_unsigned_source(plan: &LogicalPlan) -> Result<bool> {
    let is_source = |expr: &Expr| {
        Ok(match expr {
            Expr::Literal(value, _) => value.data_type() == DataType::UInt64,
            Expr::Cast(cast) => cast.field.data_type() == &DataType::UInt64,
            Expr::TryCast(cast) => cast.field.data_type() == &DataType::UInt64,
            Expr::ScalarFunction(call) => call.name().starts_with("arrow_"),
            _ => false,
        })
    };
    let mut found = false;
    plan.apply_with_subqueries(|node| {
        if node.inputs().is_empty() {
            let fields = node.schema().as_arrow().flattened_fields();
            found |= fields.iter().any(|it| is_unsigned(it.data_type()));
        }
        node.apply_expressions(|expr| {
            found |= expr.exists(is_source)?;
            Ok(TreeNodeRecursion::Continue)
        })
    })?;
    Ok(found)
}

fn is_unsigned(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => is_unsigned(values),
        other => *other == DataType::UInt64,
    }
}
