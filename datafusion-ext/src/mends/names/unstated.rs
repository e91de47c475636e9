//! Writes out what DataFusion's planner would fill in from keys that may be false.
//!
//! If it takes `k` to be unique, it adds every other column to `GROUP BY k`, and gives
//! `OVER (ORDER BY k)` a frame that ignores ties. See `false_keys` for how it can be mistaken.

use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{
    Expr, Function, GroupByExpr, NamedWindowExpr, WindowFrame, WindowSpec, WindowType,
};

use super::syntax::{self, Node};

pub(super) fn spell_out(statement: &mut Statement) {
    syntax::walk_statement(statement, &mut |node| match node {
        Node::Select(select) => {
            if let GroupByExpr::Expressions(keys, _) = &mut select.group_by {
                close(keys);
            }
            for window in &mut select.named_window {
                if let NamedWindowExpr::WindowSpec(spec) = &mut window.1 {
                    frame(spec);
                }
            }
        }
        Node::Expr(Expr::Function(Function {
            over: Some(WindowType::WindowSpec(spec)),
            ..
        })) => frame(spec),
        _ => {}
    });
}

fn frame(window: &mut WindowSpec) {
    if !window.order_by.is_empty() {
        window.window_frame.get_or_insert_with(WindowFrame::default);
    }
}

/// The planner adds no keys to grouping sets. After a plain list, what it adds can be told from
/// what was written if the list ends by repeating a key, which it never does itself.
fn close(keys: &mut Vec<Expr>) {
    let is_sets =
        |key: &Expr| matches!(key, Expr::GroupingSets(_) | Expr::Cube(_) | Expr::Rollup(_));
    if keys.iter().any(is_sets) {
        for key in keys.iter_mut() {
            if !is_sets(key) && !matches!(key, Expr::Value(_)) {
                *key = Expr::GroupingSets(vec![vec![syntax::take(key)]]);
            }
        }
    } else if let [first, _, ..] = &keys[..] {
        keys.push(first.clone());
    }
}
