//! The forms in which SQL compares values.

use datafusion::logical_expr::{Expr, Operator};

pub(super) fn is_comparison(operator: Operator) -> bool {
    use Operator::{Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq};
    matches!(
        operator,
        Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom
    )
}

/// The values that `expr` compares with each other, if any.
pub(super) fn compared(expr: &mut Expr) -> Vec<&mut Expr> {
    match expr {
        Expr::BinaryExpr(it) if is_comparison(it.op) => vec![&mut *it.left, &mut *it.right],
        Expr::Between(it) => vec![&mut *it.expr, &mut *it.low, &mut *it.high],
        Expr::InList(it) => [&mut *it.expr].into_iter().chain(&mut it.list).collect(),
        Expr::Case(it) if it.expr.is_some() => {
            let whens = it.when_then_expr.iter_mut().map(|(when, _)| when);
            it.expr
                .iter_mut()
                .chain(whens)
                .map(|it| &mut **it)
                .collect()
        }
        _ => Vec::new(),
    }
}
