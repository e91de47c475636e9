//! Keeps an `ORDER BY` from finding the wrong column by its name.
//!
//! DataFusion sorts after the select list, and looks there for each key by name. So
//! `SELECT CAST(avg(x) AS TEXT) ... ORDER BY avg(x)` sorts the text, `CAST(CAST(x AS INT) AS TEXT)`
//! loses its inner cast, and `SELECT -x AS x ... ORDER BY t.x` is refused. Such a key is computed
//! in the select list under a name of its own, and dropped after the sort and its limit.

use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{
    Distinct, ExcludeSelectItem, Expr, GroupByExpr, Ident, OrderByKind, PipeOperator, Query,
    Select, SelectItem, SetExpr, TableFactor, Value, WildcardAdditionalOptions,
};

use super::labels::label;
use super::right_sides::name_right_sides;
use super::syntax::{
    aliased, each_expr, is_aggregate, is_subquery, quoted, relations, take, unbracketed, walk,
};

/// Returns whether it changed anything.
pub(super) fn protect(query: &mut Query, state: &SessionState) -> bool {
    let SetExpr::Select(select) = &mut *query.body else {
        return name_right_sides(&mut query.body, false);
    };
    let Some(order_by) = &mut query.order_by else {
        return false;
    };
    let labelled = label_swapped_names(select);
    if let (OrderByKind::Expressions(keys), Some(Distinct::Distinct)) =
        (&mut order_by.kind, &select.distinct)
    {
        let numbered = keys
            .iter_mut()
            .map(|key| number_cast(&mut key.expr, select));
        return numbered.fold(labelled, |any, this| any | this);
    }
    // One more output would change the rows of a `DISTINCT`, and be a key of `GROUP BY ALL`.
    let groups_by_all = matches!(select.group_by, GroupByExpr::All(_));
    let (OrderByKind::Expressions(keys), None | Some(Distinct::All)) =
        (&mut order_by.kind, &select.distinct)
    else {
        return labelled;
    };
    let (outputs, mut hidden) = (Outputs::of(select), Vec::new());
    for key in keys {
        outputs.find_hidden(&mut key.expr, state, &mut |expr| {
            if groups_by_all && !has_part(expr, &|part| is_aggregate(part, state)) {
                return;
            }
            let name = format!("#sort{}", hidden.len());
            select.projection.push(aliased(take(expr), &name));
            *expr = Expr::Identifier(quoted(&name));
            hidden.push(quoted(&name).into());
        });
    }
    if hidden.is_empty() {
        return labelled;
    }
    let exprs = vec![SelectItem::Wildcard(WildcardAdditionalOptions {
        opt_exclude: Some(ExcludeSelectItem::Multiple(hidden)),
        ..Default::default()
    })];
    (query.pipe_operators).insert(0, PipeOperator::Select { exprs });
    true
}

/// `SELECT DISTINCT CAST(x AS TEXT) ... ORDER BY CAST(x AS TEXT)` is refused, and `ORDER BY 1` is not.
fn number_cast(key: &mut Expr, select: &Select) -> bool {
    let items = select.projection.iter().map_while(|item| match item {
        SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } => Some(expr),
        _ => None,
    });
    let found = (1..)
        .zip(items)
        .find(|(_, item)| operand(item).is_some() && **item == *key);
    if let Some((position, _)) = found {
        *key = Expr::value(Value::Number(format!("{position}"), false));
    }
    found.is_some()
}

/// What of a select list can hide a sort key, as text that ignores case and tables.
#[derive(Default)]
struct Outputs {
    aliases: Vec<String>,
    /// Casts with no alias, and what each is a cast of.
    casts: Vec<(String, String)>,
}

impl Outputs {
    fn of(select: &Select) -> Self {
        let mut outputs = Self::default();
        for item in &select.projection {
            match item {
                SelectItem::ExprWithAlias { expr, alias } if !is_column(expr, alias) => {
                    outputs.aliases.push(alias.value.to_lowercase());
                }
                SelectItem::UnnamedExpr(expr) if operand(expr).is_some() => {
                    let innermost = std::iter::successors(Some(expr), |it| operand(it)).last();
                    (outputs.casts).extend(innermost.map(|it| (rough(expr), rough(it))));
                }
                _ => {}
            }
        }
        outputs
    }

    /// Visits `key` if it is at risk. If it also names an output, it cannot move into the select
    /// list whole, and only the parts of it that are inputs are visited.
    fn find_hidden(&self, key: &mut Expr, state: &SessionState, visit: &mut dyn FnMut(&mut Expr)) {
        if matches!(key, Expr::Value(_)) || self.casts.iter().any(|(it, _)| *it == rough(key)) {
            return;
        }
        let is_alias = |ident: &Ident| self.aliases.contains(&ident.value.to_lowercase());
        let is_output = |expr: &Expr| matches!(expr, Expr::Identifier(ident) if is_alias(ident));
        let is_shadowed = |expr: &Expr| match expr {
            Expr::CompoundIdentifier(parts) => parts.iter().skip(1).any(is_alias),
            _ => false,
        };
        if !has_part(key, &is_output) {
            let is_hidden = |expr: &Expr| {
                is_shadowed(expr)
                    || operand(expr).and_then(operand).is_some()
                    || self.casts.iter().any(|(_, of)| *of == rough(expr))
            };
            if has_part(key, &is_hidden) {
                visit(key);
            }
            return;
        }
        let mut enter = |expr: &mut Expr| {
            // An aggregate is of the inputs, whatever the outputs are called.
            let is_input = is_shadowed(expr) || is_aggregate(expr, state);
            if is_input {
                visit(expr);
            }
            Ok(is_input || is_subquery(expr))
        };
        let _ = walk(key, &mut enter, &mut |_| {});
    }
}

fn has_part(expr: &mut Expr, test: &dyn Fn(&Expr) -> bool) -> bool {
    let mut found = false;
    each_expr(expr, &mut |part| found |= test(part));
    found
}

fn operand(cast: &Expr) -> Option<&Expr> {
    match unbracketed(cast) {
        Expr::Cast { expr, .. } => Some(expr),
        Expr::AtTimeZone { timestamp, .. } => Some(timestamp),
        _ => None,
    }
}

fn is_column(expr: &Expr, name: &Ident) -> bool {
    let last = match unbracketed(expr) {
        Expr::Identifier(ident) => Some(ident),
        Expr::CompoundIdentifier(parts) => parts.last(),
        _ => None,
    };
    last.is_some_and(|it| it.value.eq_ignore_ascii_case(&name.value))
}

fn rough(expr: &Expr) -> String {
    let mut expr = unbracketed(expr).clone();
    each_expr(&mut expr, &mut |expr| {
        if let Expr::CompoundIdentifier(parts) = expr
            && let Some(last) = parts.pop()
        {
            *expr = Expr::Identifier(last);
        }
    });
    expr.to_string().to_lowercase().replace('"', "")
}

/// Over a subquery with no alias, `SELECT a AS b, b AS a ... ORDER BY a` would sort by the input
/// `a`, because nothing tells it from the output `a`.
fn label_swapped_names(select: &mut Select) -> bool {
    let mut relations = relations(select).into_iter();
    if !relations.any(|it| matches!(it, TableFactor::Derived { alias: None, .. })) {
        return false;
    }
    let (aliases, mut labelled) = (Outputs::of(select).aliases, false);
    for item in &mut select.projection {
        if let SelectItem::ExprWithAlias { expr, alias } = item
            && !is_column(expr, alias)
            && matches!(unbracketed(expr), Expr::Identifier(it) if aliases.contains(&it.value.to_lowercase()))
        {
            label(expr);
            labelled = true;
        }
    }
    labelled
}
