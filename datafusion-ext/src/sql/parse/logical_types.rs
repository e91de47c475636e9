//! The syntax for JSON and UUIDs: `->`, `->>`, and casts to the two types.
//!
//! The parser binds the arrows more loosely than `=`, so it would read `j->>'k' = 'x'` as
//! `j ->> ('k' = 'x')`, and its precedences are fixed. So it is given each arrow as the operator
//! that it binds most tightly, `j AT TIME ZONE <arrow> AT TIME ZONE 'k'`, and the tree is put right
//! afterwards.

use std::mem::replace;
use std::ops::ControlFlow;

use datafusion::sql::parser::{CopyToSource, Statement as Ast};
use datafusion::sql::sqlparser::ast::{
    self, BinaryOperator, CastKind, DataType, Expr, FunctionArguments, Value, VisitMut,
};
use datafusion::sql::sqlparser::dialect::Dialect;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use crate::mends::logical_types::casts::{CAST_JSON, CAST_UUID, TRY_CAST_JSON, TRY_CAST_UUID};

/// Replaces each arrow with tokens that [`restore`] knows, and that no text can give.
pub(super) fn disguise_arrows(
    tokens: Vec<TokenWithSpan>,
    dialect: &dyn Dialect,
) -> Vec<TokenWithSpan> {
    let is_arrow = |token: &TokenWithSpan| matches!(token.token, Token::Arrow | Token::LongArrow);
    if !tokens.iter().any(is_arrow) {
        return tokens;
    }
    let mut all = Vec::with_capacity(tokens.len());
    // For each open bracket, whether it has had a comma. Only a later argument can be a lambda.
    let mut commas = Vec::new();
    let words = tokens.into_iter();
    let mut words = (words.filter(|it| !matches!(it.token, Token::Whitespace(_)))).peekable();
    while let Some(word) = words.next() {
        match word.token {
            Token::LParen => commas.push(false),
            Token::RParen => _ = commas.pop(),
            Token::Comma => commas.last_mut().into_iter().for_each(|had| *had = true),
            _ => {}
        }
        let may_be_lambda = word.token == Token::Arrow
            && dialect.supports_lambda_functions()
            && commas.last() == Some(&true);
        if !is_arrow(&word) || may_be_lambda {
            all.push(word);
            continue;
        }
        let zone = || ["AT", "TIME", "ZONE"].map(Token::make_keyword).into_iter();
        let disguise = zone().chain([Token::Placeholder(word.token.to_string())]);
        all.extend((disguise.chain(zone())).map(|token| TokenWithSpan::new(token, word.span)));
        // As an operator, the sign in `j -> -1 ->> 'k'` would take in the second arrow.
        if let Some(minus) = words.next_if(|next| next.token == Token::Minus) {
            match words.peek_mut().map(|next| &mut next.token) {
                Some(Token::Number(digits, _)) => digits.insert(0, '-'),
                _ => all.push(minus),
            }
        }
    }
    all
}

/// [`restore`] for every expression of a statement.
pub(super) fn restore_statement(ast: &mut Ast) {
    match ast {
        Ast::Statement(statement) => restore(statement),
        Ast::Explain(explain) => restore_statement(&mut explain.statement),
        Ast::CopyTo(copy) => {
            if let CopyToSource::Query(query) = &mut copy.source {
                restore(query);
            }
        }
        Ast::CreateExternalTable(_) | Ast::Reset(_) => {}
    }
}

/// Makes operators of the arrows again, and functions of the casts.
pub(super) fn restore(tree: &mut impl VisitMut) {
    let _ = ast::visit_expressions_mut(tree, |expr| {
        if let Some(restored) = arrow(expr).or_else(|| cast(expr)) {
            *expr = restored;
        }
        ControlFlow::<()>::Continue(())
    });
}

fn take(expr: &mut Expr) -> Expr {
    replace(expr, Expr::value(Value::Null))
}

fn arrow(expr: &mut Expr) -> Option<Expr> {
    let Expr::AtTimeZone {
        timestamp: inner,
        time_zone: right,
    } = expr
    else {
        return None;
    };
    let Expr::AtTimeZone {
        timestamp: left,
        time_zone: mark,
    } = &mut **inner
    else {
        return None;
    };
    let Expr::Value(mark) = &**mark else {
        return None;
    };
    let op = match &mark.value {
        Value::Placeholder(mark) if mark == "->" => BinaryOperator::Arrow,
        Value::Placeholder(mark) if mark == "->>" => BinaryOperator::LongArrow,
        _ => return None,
    };
    let (left, right) = (Box::new(take(left)), Box::new(take(right)));
    Some(Expr::BinaryOp { left, op, right })
}

fn cast(expr: &mut Expr) -> Option<Expr> {
    let function = |data_type: &DataType, is_strict| match (data_type, is_strict) {
        (DataType::Uuid, true) => Some(CAST_UUID),
        (DataType::Uuid, false) => Some(TRY_CAST_UUID),
        (DataType::JSON | DataType::JSONB, true) => Some(CAST_JSON),
        (DataType::JSON | DataType::JSONB, false) => Some(TRY_CAST_JSON),
        _ => None,
    };
    let (name, value) = match expr {
        Expr::Cast {
            kind,
            expr,
            data_type,
            array: false,
            format: None,
        } => {
            let is_strict = matches!(kind, CastKind::Cast | CastKind::DoubleColon);
            (function(data_type, is_strict)?, take(expr))
        }
        Expr::TypedString(typed) => (
            function(&typed.data_type, true)?,
            Expr::Value(typed.value.clone()),
        ),
        _ => return None,
    };
    Some(Expr::Function(ast::Function {
        name: vec![ast::Ident::new(name)].into(),
        args: FunctionArguments::List(ast::FunctionArgumentList {
            args: vec![ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(value))],
            duplicate_treatment: None,
            clauses: Vec::new(),
        }),
        parameters: FunctionArguments::None,
        uses_odbc_syntax: false,
        filter: None,
        null_treatment: None,
        over: None,
        within_group: Vec::new(),
    }))
}
