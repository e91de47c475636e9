//! DataFusion fails a query whose constant cannot be cast, even in a branch that no row takes:
//! `CASE WHEN $1 = '' THEN NULL ELSE CAST($1 AS INT) END`. Here the error waits for a row.

use std::sync::{Arc, LazyLock};

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::{ColumnarValue, Expr, LogicalPlan, Operator, ScalarUDF, cast, lit};
use datafusion::optimizer::OptimizerConfig;

use crate::mends::internal::{Internal, register};
use crate::mends::node_rule::NodeRule;
use crate::mends::rewriting::{install_before_folding, replaced, rewrite_node};

/// A function that fails is not folded, but left for the rows that get to it.
static FAIL: LazyLock<Arc<ScalarUDF>> = LazyLock::new(|| {
    Internal::function("fail_with", DataType::Utf8, |message| match message {
        ColumnarValue::Scalar(message) => exec_err!("{message}"),
        ColumnarValue::Array(_) => exec_err!("fail_with takes a constant"),
    })
});

pub(super) fn install(builder: &mut SessionStateBuilder) {
    register(builder, &FAIL);
    install_before_folding(builder, NodeRule("hangar_defer_bad_casts", defer_bad_casts));
}

fn defer_bad_casts(node: LogicalPlan, _: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
    let deferred = |expr: &Expr| {
        let (error, data_type) = bad_cast(expr)?;
        Some(cast(FAIL.call(vec![lit(error)]), data_type.clone()))
    };
    let defer_all = |branch: Expr| {
        branch.transform_up(|part| {
            let deferred = deferred(&part);
            Ok(replaced(part, deferred))
        })
    };
    let concern = |expr: &Expr| bad_cast(expr).is_some();
    rewrite_node(node, concern, |expr, _| {
        expr.transform_down(|part| match has_branches(&part) {
            true => defer_all(part),
            false => Ok(Transformed::no(part)),
        })
    })
}

/// Not `AND`: a mistyped constant among the conditions of a `WHERE` should fail at once.
fn has_branches(expr: &Expr) -> bool {
    match expr {
        Expr::BinaryExpr(binary) => binary.op == Operator::Or,
        Expr::ScalarFunction(call) => call.func.short_circuits(),
        other => matches!(other, Expr::Case(_)),
    }
}

/// The error and the target, if `expr` casts a text that is no value of that type.
fn bad_cast(expr: &Expr) -> Option<(String, &DataType)> {
    let Expr::Cast(cast) = expr else {
        return None;
    };
    let (text, target): (&ScalarValue, _) = (cast.expr.as_literal()?, cast.field.data_type());
    if !text.data_type().is_string() || target.is_string() {
        return None;
    }
    Some((text.cast_to(target).err()?.strip_backtrace(), target))
}
