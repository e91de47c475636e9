//! Walks and builds syntax trees. All walks share one visitor, as each takes long to compile.

use std::mem;
use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::{
    Expr, Function, FunctionArg, FunctionArgumentList, FunctionArguments, Ident, ObjectName,
    ObjectNamePart, Query, Select, SelectItem, TableFactor, Value, VisitMut, VisitorMut,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;

pub(super) enum Node<'a> {
    Query(&'a mut Query),
    Select(&'a mut Select),
    Table(&'a mut ObjectName),
    Expr(&'a mut Expr),
}

/// Visits all of a statement, children first.
pub(super) fn walk_statement(statement: &mut Statement, leave: &mut dyn FnMut(Node)) {
    match statement {
        Statement::Statement(inner) => drop(walk(inner, &mut |_| Ok(false), leave)),
        Statement::Explain(explain) => walk_statement(&mut explain.statement, leave),
        Statement::CopyTo(copy) => match &mut copy.source {
            CopyToSource::Query(query) => drop(walk(query, &mut |_| Ok(false), leave)),
            CopyToSource::Relation(name) => leave(Node::Table(name)),
        },
        Statement::CreateExternalTable(_) | Statement::Reset(_) => {}
    }
}

/// Visits the expressions of a clause, children first, and stays out of its subqueries.
pub(super) fn each_expr(clause: &mut impl VisitMut, visit: &mut dyn FnMut(&mut Expr)) {
    let _ = walk(clause, &mut |expr| Ok(is_subquery(expr)), &mut |node| {
        if let Node::Expr(expr) = node {
            visit(expr);
        }
    });
}

/// `enter` sees an expression before its children, and returns true to pass over them.
pub(super) fn walk(
    node: &mut impl VisitMut,
    enter: &mut dyn FnMut(&mut Expr) -> Result<bool>,
    leave: &mut dyn FnMut(Node),
) -> Result<()> {
    let mut visitor = Walk {
        enter,
        leave,
        passed_over: None,
    };
    node.visit(&mut visitor).break_value().map_or(Ok(()), Err)
}

struct Walk<'a> {
    enter: &'a mut dyn FnMut(&mut Expr) -> Result<bool>,
    leave: &'a mut dyn FnMut(Node),
    /// A visitor cannot skip children, so a null stands in for their parent until it is left.
    passed_over: Option<Expr>,
}

impl Walk<'_> {
    fn left(&mut self, node: Node) -> ControlFlow<DataFusionError> {
        (self.leave)(node);
        ControlFlow::Continue(())
    }
}

impl VisitorMut for Walk<'_> {
    type Break = DataFusionError;

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Self::Break> {
        match (self.enter)(expr) {
            Ok(true) => self.passed_over = Some(take(expr)),
            Ok(false) => {}
            Err(error) => return ControlFlow::Break(error),
        }
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Self::Break> {
        if let Some(original) = self.passed_over.take() {
            *expr = original;
        }
        self.left(Node::Expr(expr))
    }

    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<Self::Break> {
        self.left(Node::Query(query))
    }

    fn post_visit_select(&mut self, select: &mut Select) -> ControlFlow<Self::Break> {
        self.left(Node::Select(select))
    }

    fn post_visit_relation(&mut self, name: &mut ObjectName) -> ControlFlow<Self::Break> {
        self.left(Node::Table(name))
    }
}

pub(super) fn is_subquery(expr: &Expr) -> bool {
    matches!(
        expr,
        Expr::Subquery(_) | Expr::Exists { .. } | Expr::InSubquery { .. }
    )
}

pub(super) fn is_aggregate(expr: &Expr, state: &SessionState) -> bool {
    let Expr::Function(call @ Function { over: None, .. }) = expr else {
        return false;
    };
    let name = call.name.to_string().to_lowercase();
    state.aggregate_functions().contains_key(&name)
}

/// What the `FROM` of `select` joins.
pub(super) fn relations(select: &mut Select) -> Vec<&mut TableFactor> {
    let mut relations = Vec::new();
    for tables in &mut select.from {
        relations.push(&mut tables.relation);
        relations.extend(tables.joins.iter_mut().map(|join| &mut join.relation));
    }
    relations
}

pub(super) fn take(expr: &mut Expr) -> Expr {
    mem::replace(expr, Expr::value(Value::Null))
}

pub(super) fn unbracketed(mut expr: &Expr) -> &Expr {
    while let Expr::Nested(inner) = expr {
        expr = inner;
    }
    expr
}

pub(super) fn last_part(name: &mut ObjectName) -> Option<&mut Ident> {
    match name.0.last_mut()? {
        ObjectNamePart::Identifier(ident) => Some(ident),
        ObjectNamePart::Function(_) => None,
    }
}

/// `SELECT * FROM table`.
pub(super) fn select_all(table: &ObjectName) -> Result<Box<Query>> {
    let parser = Parser::new(&GenericDialect).try_with_sql("SELECT * FROM t");
    let mut query = parser?.parse_query()?;
    walk(&mut query, &mut |_| Ok(false), &mut |node| {
        if let Node::Table(name) = node {
            name.clone_from(table);
        }
    })?;
    Ok(query)
}

pub(super) fn quoted(name: &str) -> Ident {
    Ident::with_quote('"', name)
}

pub(super) fn aliased(expr: Expr, name: &str) -> SelectItem {
    let alias = quoted(name);
    SelectItem::ExprWithAlias { expr, alias }
}

pub(super) fn call(function: &str, args: Vec<Expr>) -> Expr {
    let args = args.into_iter().map(|arg| FunctionArg::Unnamed(arg.into()));
    Expr::Function(Function {
        name: Ident::new(function).into(),
        uses_odbc_syntax: false,
        parameters: FunctionArguments::None,
        args: FunctionArguments::List(FunctionArgumentList {
            duplicate_treatment: None,
            args: args.collect(),
            clauses: Vec::new(),
        }),
        filter: None,
        null_treatment: None,
        over: None,
        within_group: Vec::new(),
    })
}
