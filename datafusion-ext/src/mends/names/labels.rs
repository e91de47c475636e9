//! Gives different names to expressions that DataFusion would print alike.
//!
//! It names `sum(CAST(a AS DOUBLE))` like `sum(a)`, `(a + b) * c` like `a + b * c`, and every
//! `EXISTS` alike, and then refuses to have both. A label is a function that changes only the name.
//! Labels are there while the statement is planned, and then give way to aliases.

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{Result, internal_datafusion_err, plan_err};
use datafusion::logical_expr::{
    ColumnarValue, Expr, LogicalPlan, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Volatility,
};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{self, Expr as Sql};

use super::right_sides::name_right_sides;
use super::syntax::{self, Node, each_expr, unbracketed};
use crate::mends::node_rule::rewrite_exprs;

const LABEL: &str = "hangar_label";

/// Labels each such expression in the clauses whose expressions get names.
pub(super) fn add(statement: &mut Statement) {
    syntax::walk_statement(statement, &mut |node| match node {
        Node::Select(select) => {
            name_joined_subqueries(select);
            each_expr(&mut select.projection, &mut label_if_lossy);
            each_expr(&mut select.distinct, &mut label_if_lossy);
            each_expr(&mut select.group_by, &mut label_if_lossy);
            each_expr(&mut select.having, &mut label_if_lossy);
            each_expr(&mut select.named_window, &mut label_if_lossy);
            each_expr(&mut select.qualify, &mut label_if_lossy);
        }
        Node::Query(query) => {
            each_expr(&mut query.order_by, &mut label_if_lossy);
            name_right_sides(&mut query.body, true);
        }
        Node::Table(_) | Node::Expr(_) => {}
    });
}

/// Whether it has two `UNNEST`s and a cast. If they are named alike, both give the first one's rows.
pub(super) fn may_confuse_unnests(select: &mut ast::Select) -> bool {
    let (mut unnests, mut has_cast) = (0, false);
    each_expr(&mut select.projection, &mut |expr| match expr {
        Sql::Function(call) => unnests += usize::from(is_call_of(call, "unnest")),
        other => has_cast |= matches!(other, Sql::Cast { .. }),
    });
    unnests > 1 && has_cast
}

fn is_call_of(call: &ast::Function, name: &str) -> bool {
    let first = call.name.0.first().and_then(|part| part.as_ident());
    first.is_some_and(|ident| ident.value.eq_ignore_ascii_case(name))
}

/// The columns of a subquery with no alias clash with any of the same name that it is joined to.
fn name_joined_subqueries(select: &mut ast::Select) {
    let relations = syntax::relations(select);
    let is_joined = relations.len() > 1;
    for (number, relation) in (1..).zip(relations) {
        if is_joined && let ast::TableFactor::Derived { alias, .. } = relation {
            alias.get_or_insert_with(|| ast::TableAlias {
                explicit: true,
                name: ast::Ident::new(format!("subquery_{number}")),
                columns: Vec::new(),
                at: None,
            });
        }
    }
}

fn label_if_lossy(expr: &mut Sql) {
    let label_if_bracketed = |operand: &mut Sql| {
        if matches!(operand, Sql::Nested(_)) && matches!(unbracketed(operand), Sql::BinaryOp { .. })
        {
            label(operand);
        }
    };
    match expr {
        Sql::Cast { .. } | Sql::TypedString(_) | Sql::AtTimeZone { .. } => label(expr),
        Sql::BinaryOp { left, right, .. } => {
            label_if_bracketed(left);
            label_if_bracketed(right);
        }
        Sql::UnaryOp { expr, .. } | Sql::IsNull(expr) | Sql::IsNotNull(expr) => {
            label_if_bracketed(expr);
        }
        // These take a bare subquery.
        Sql::AnyOp { right, .. } | Sql::AllOp { right, .. } => unlabel(right),
        _ if syntax::is_subquery(expr) => {
            let text = Sql::value(ast::Value::SingleQuotedString(text(expr)));
            *expr = syntax::call(LABEL, vec![syntax::take(expr), text]);
        }
        _ => {}
    }
}

pub(super) fn label(expr: &mut Sql) {
    *expr = syntax::call(LABEL, vec![syntax::take(expr)]);
}

/// The SQL of `expr`, without its labels.
pub(super) fn text(expr: &Sql) -> String {
    let mut expr = expr.clone();
    let _ = syntax::walk(&mut expr, &mut |_| Ok(false), &mut |node| {
        if let Node::Expr(part) = node {
            unlabel(part);
        }
    });
    expr.to_string()
}

fn unlabel(expr: &mut Sql) {
    if let Sql::Function(call) = expr
        && is_call_of(call, LABEL)
        && let ast::FunctionArguments::List(list) = &mut call.args
        && let [
            ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(inner)),
            ..,
        ] = &mut list.args[..]
    {
        *expr = syntax::take(inner);
    }
}

pub(super) fn remove(plan: LogicalPlan) -> Result<LogicalPlan> {
    let mut bare = |expr: Expr| match expr {
        Expr::ScalarFunction(mut call) if call.name() == LABEL && !call.args.is_empty() => {
            Ok(Transformed::yes(call.args.swap_remove(0)))
        }
        other => Ok(Transformed::no(other)),
    };
    let removed = plan.transform_up_with_subqueries(|node| rewrite_exprs(node, &mut bare));
    removed.data()
}

pub(in crate::mends) fn label_function() -> ScalarUDF {
    Label(Signature::variadic_any(Volatility::Immutable)).into()
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Label(Signature);

impl ScalarUDFImpl for Label {
    fn name(&self) -> &str {
        LABEL
    }

    fn schema_name(&self, args: &[Expr]) -> Result<String> {
        Ok(match args {
            [Expr::Cast(cast)] => {
                format!(
                    "CAST({} AS {})",
                    cast.expr.schema_name(),
                    cast.field.data_type()
                )
            }
            [Expr::TryCast(cast)] => {
                format!(
                    "TRY_CAST({} AS {})",
                    cast.expr.schema_name(),
                    cast.field.data_type()
                )
            }
            [expr] => format!("({})", expr.schema_name()),
            [_, Expr::Literal(text, _)] => text.to_string(),
            _ => return plan_err!("{LABEL} takes an expression, and at most a name"),
        })
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        first(types)
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        first(args.arg_fields)
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        first(&args.args)
    }
}

fn first<T: Clone>(args: &[T]) -> Result<T> {
    let missing = || internal_datafusion_err!("{LABEL} has no argument");
    args.first().cloned().ok_or_else(missing)
}
