//! DataFusion cannot tell that rows which it sorted by `abs(x) <= 1` are in that order: it fails to
//! work out the range of the function, and then rejects its own plan.
//!
//! So a key of a sort or a window that has an operator in it is computed first, as a column.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{Column, Result};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection, Sort, Window};

use super::rewriting::{Pass, has};

pub(super) const PASS: Pass = Pass {
    name: "hangar_computed_keys",
    run: compute_first,
};

fn compute_first(plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
    let rewritten = plan.transform_up_with_subqueries(|node| {
        let mut keys = Keys::default();
        let wider = match &node {
            LogicalPlan::Sort(sort) => {
                let mut expr = sort.expr.clone();
                expr.iter_mut().for_each(|key| keys.take(&mut key.expr));
                let fetch = sort.fetch;
                (keys.added_to(&sort.input)?)
                    .map(|input| LogicalPlan::Sort(Sort { expr, input, fetch }))
            }
            LogicalPlan::Window(window) => {
                let calls = window
                    .window_expr
                    .iter()
                    .map(|call| keys.take_from(call))
                    .collect();
                let input = keys.added_to(&window.input)?;
                (input
                    .map(|input| Window::try_new(calls, input))
                    .transpose()?)
                .map(LogicalPlan::Window)
            }
            _ => None,
        };
        let Some(wider) = wider else {
            return Ok(Transformed::no(node));
        };
        let columns = node.schema().iter().map(Expr::from).collect();
        let select = Projection::try_new(columns, Arc::new(wider))?;
        Ok(Transformed::yes(LogicalPlan::Projection(select)))
    });
    rewritten.data()
}

/// The keys to compute, each named for its position.
#[derive(Default)]
struct Keys(Vec<Expr>);

impl Keys {
    fn take(&mut self, key: &mut Expr) {
        if !has_an_operator(key) {
            return;
        }
        let position = self.0.iter().position(|taken| *taken == *key);
        let position = position.unwrap_or_else(|| {
            self.0.push(key.clone());
            self.0.len() - 1
        });
        *key = Expr::Column(Column::new_unqualified(name(position)));
    }

    fn take_from(&mut self, call: &Expr) -> Expr {
        let saved = NamePreserver::new_for_projection().save(call);
        let mut call = call.clone().unalias_nested().data;
        if let Expr::WindowFunction(call) = &mut call {
            let call = &mut call.params;
            let order = call.order_by.iter_mut().map(|key| &mut key.expr);
            for key in call.partition_by.iter_mut().chain(order) {
                self.take(key);
            }
        }
        saved.restore(call)
    }

    fn added_to(self, input: &Arc<LogicalPlan>) -> Result<Option<Arc<LogicalPlan>>> {
        if self.0.is_empty() {
            return Ok(None);
        }
        let keys = self.0.into_iter().enumerate();
        let keys = keys.map(|(position, key)| key.alias(name(position)));
        let columns = input.schema().iter().map(Expr::from).chain(keys).collect();
        let select = Projection::try_new(columns, Arc::clone(input))?;
        Ok(Some(Arc::new(LogicalPlan::Projection(select))))
    }
}

fn name(position: usize) -> String {
    format!("__sort_key_{position}")
}

/// An operator between a bare column and a constant is safe, and a top-k sort's threshold needs it.
fn has_an_operator(key: &Expr) -> bool {
    let is_leaf = |it: &Expr| matches!(it, Expr::Column(_) | Expr::Literal(..));
    match key {
        Expr::BinaryExpr(it) if is_leaf(&it.left) && it.right.as_literal().is_some() => false,
        _ => has(key, |part| {
            matches!(
                part,
                Expr::BinaryExpr(_) | Expr::Between(_) | Expr::InList(_)
            )
        }),
    }
}
