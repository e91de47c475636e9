//! DataFusion makes a key of any equality between the two sides of a join, and computes it for
//! every row: `ON kind = 'number' AND CAST(text AS INT) = id` casts the other kinds too.
//!
//! Where a join has further conditions, such a key is computed in a way that does not fail, and the
//! equality as written is tested on the pairs that match. A key with no value matches nothing.

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{NullEquality, Result, ScalarValue};
use datafusion::functions::core::expr_fn::nullif;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, LogicalPlan, Operator, TryCast, binary_expr, lit};

use super::risk::step_may_fail;
use crate::mends::overflow::operation;
use crate::mends::rewriting::{Inputs, replaced};

pub(super) fn soften(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let LogicalPlan::Join(mut join) = node else {
        return Ok(Transformed::no(node));
    };
    let mut tests = Vec::new();
    let nulls_match = join.null_aware || join.null_equality != NullEquality::NullEqualsNothing;
    if !nulls_match && (join.on.len() > 1 || join.filter.is_some()) {
        let sides = [&join.left, &join.right].map(|side| Inputs::of_schema(side.schema()));
        for (left, right) in &mut join.on {
            let softened = (soft(left, &sides[0])?, soft(right, &sides[1])?);
            if (&softened.0, &softened.1) != (&*left, &*right) {
                tests.push(left.clone().eq(right.clone()));
                (*left, *right) = softened;
            }
        }
    }
    let changed = !tests.is_empty();
    join.filter = conjunction(join.filter.take().into_iter().chain(tests));
    let join = LogicalPlan::Join(join);
    Ok(Transformed::new_transformed(join, changed))
}

/// `key` with the same value wherever it has one.
fn soft(key: &Expr, inputs: &Inputs) -> Result<Expr> {
    let soft_step = |part: &Expr| match part {
        _ if step_may_fail(part, inputs) == Some(false) => None,
        Expr::Cast(it) => {
            let cast = TryCast::new(it.expr.clone(), it.field.data_type().clone());
            Some(Expr::TryCast(cast))
        }
        Expr::BinaryExpr(it) if matches!(it.op, Operator::Divide | Operator::Modulo) => {
            let zero = ScalarValue::new_zero(&inputs.type_of(&it.right)?).ok()?;
            let divisor = nullif(Expr::clone(&it.right), lit(zero));
            Some(binary_expr(Expr::clone(&it.left), it.op, divisor))
        }
        // If a wrapped value finds a match, the test of the pair reports the overflow.
        Expr::ScalarFunction(_) => {
            let (left, operator, right) = operation(part)?;
            Some(binary_expr(left.clone(), operator, right.clone()))
        }
        _ => None,
    };
    let softened = key.clone().transform_up(|part| {
        let soft = soft_step(&part);
        Ok(replaced(part, soft))
    });
    softened.data()
}
