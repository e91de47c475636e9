//! Names the computed columns on the right side of a set operation.
//!
//! DataFusion would give them the names of the columns on the left. Such a name can hide an input
//! from `ORDER BY`, or clash with another column, as in `SELECT a, b ... UNION SELECT b, 0 ...`.

use datafusion::sql::sqlparser::ast::{Expr, SelectItem, SetExpr};

use super::resolver::is_by_name;
use super::syntax::{aliased, take, unbracketed};

/// Does so for the sides that have an `ORDER BY`, or for `all`. Returns whether there were any.
pub(super) fn name_right_sides(mut body: &mut SetExpr, all: bool) -> bool {
    let mut named = false;
    while let SetExpr::SetOperation {
        left,
        right,
        set_quantifier,
        ..
    } = body
    {
        if !is_by_name(*set_quantifier) {
            named |= name_first_select(right, all) | name_right_sides(right, all);
        }
        body = left;
    }
    named
}

fn name_first_select(operand: &mut SetExpr, wanted: bool) -> bool {
    match operand {
        SetExpr::SetOperation { left, .. } => name_first_select(left, wanted),
        SetExpr::Query(query) => {
            name_first_select(&mut query.body, wanted || query.order_by.is_some())
        }
        SetExpr::Select(select) if wanted => {
            for (position, item) in select.projection.iter_mut().enumerate() {
                if let SelectItem::UnnamedExpr(expr) = item
                    && !matches!(
                        unbracketed(expr),
                        Expr::Identifier(_) | Expr::CompoundIdentifier(_)
                    )
                {
                    *item = aliased(take(expr), &format!("#{position}"));
                }
            }
            true
        }
        _ => false,
    }
}
