//! What a query says about the order of its rows.

use anyhow::{Result, bail};
use sqlparser::ast::{Expr, OrderByKind, SelectItem, SetExpr, Statement};
use sqlparser::dialect::GenericDialect;
use sqlparser::parser::Parser;

pub(crate) enum Order {
    Any,
    /// By the output columns at these positions.
    By(Vec<usize>),
    /// By something that is not in the output. Ties cannot be seen, so the query must have none.
    Hidden,
}

pub(crate) fn order_of(sql: &str) -> Result<Order> {
    let statements = Parser::parse_sql(&GenericDialect {}, sql)?;
    let Some(Statement::Query(query)) = statements.last() else {
        return Ok(Order::Any);
    };
    let Some(order) = &query.order_by else {
        return Ok(Order::Any);
    };
    let (OrderByKind::Expressions(keys), SetExpr::Select(select)) = (&order.kind, &*query.body)
    else {
        return Ok(Order::Hidden);
    };
    let columns = keys
        .iter()
        .map(|key| position(&key.expr, &select.projection));
    Ok(columns
        .collect::<Option<_>>()
        .map_or(Order::Hidden, Order::By))
}

/// `sql`, also sorted by each of its output columns, so that it has only one right answer.
pub fn with_ties_broken(sql: &str, columns: usize) -> Result<String> {
    let mut statements = Parser::parse_sql(&GenericDialect {}, sql)?;
    let Some(Statement::Query(mut query)) = statements.pop() else {
        bail!("this is not a query: {sql}");
    };
    let limit = query.limit_clause.take().map(|limit| limit.to_string());
    let start = if query.order_by.is_some() {
        ","
    } else {
        " ORDER BY"
    };
    let all: Vec<_> = (1..=columns).map(|column| column.to_string()).collect();
    Ok(format!(
        "{query}{start} {}{}",
        all.join(", "),
        limit.unwrap_or_default()
    ))
}

fn position(key: &Expr, items: &[SelectItem]) -> Option<usize> {
    let text = key.to_string();
    if let Ok(number) = text.parse::<usize>() {
        return number.checked_sub(1);
    }
    // After a `*`, the place of an item is not that of its column.
    let mut names = items.iter().map_while(|item| match item {
        SelectItem::UnnamedExpr(expr) => Some(expr.to_string()),
        SelectItem::ExprWithAlias { alias, .. } => Some(alias.to_string()),
        _ => None,
    });
    names.position(|name| name == text)
}
