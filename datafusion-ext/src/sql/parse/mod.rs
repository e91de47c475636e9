//! Reads one statement or one filter. Nothing here touches a table.

mod cache;
mod create_as;
mod depth;
mod filter_text;
mod logical_types;
mod paths;
mod script;
mod standard;
mod time_travel;
mod tokens;

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::sql::parser::{CopyToSource, DFParser, DFParserBuilder, Statement as Ast};
use datafusion::sql::planner::IdentNormalizer;
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::dialect::{Dialect, dialect_from_str};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

pub(super) use self::depth::too_deep;
use self::depth::{Findings, keyword};
pub use self::script::{split_finished_statements, split_statements};
use self::tokens::Tokens;
use super::options::Limits;
use super::statement::{Query, Statement};
use crate::base::sql_error::{Result, SqlError};
use crate::mends::names::TableName;

/// Reads exactly one statement.
pub(super) fn statement(sql: &str, options: &ConfigOptions, limits: &Limits) -> Result<Statement> {
    let dialect = dialect(options)?;
    let mut tokens = Tokens::read(sql, &*dialect, limits)?;
    let reader = Reader {
        time_travels: time_travel::fold(&mut tokens.all, options)?,
        sql,
        dialect: &*dialect,
        normalize: options.sql_parser.enable_ident_normalization,
        limits,
        identity: tokens.identity(),
        parameters: tokens.parameters,
    };
    let mut words = tokens.words().filter(|token| **token != Token::SemiColon);
    let first = words.next().map(keyword);
    let external = words
        .take(3)
        .any(|token| keyword(token) == Keyword::EXTERNAL);
    match first {
        None => Err(SqlError::invalid("there is no statement to run")),
        Some(Keyword::CACHE | Keyword::UNCACHE | Keyword::REFRESH) => reader.cache(tokens),
        Some(first) => {
            if first == Keyword::CREATE && external {
                tokens.drop_equal_signs();
            }
            let mut parser = reader.parser(tokens.all)?;
            let ast = parser.parse_statement()?;
            expect_end(&mut parser.parser)?;
            reader.standard(ast)
        }
    }
}

/// Reads exactly one expression with no subquery.
pub(super) fn filter(
    text: &str,
    options: &ConfigOptions,
    limits: &Limits,
) -> Result<(ast::Expr, Findings)> {
    let dialect = dialect(options)?;
    let tokens = Tokens::read(text, &*dialect, limits)?;
    let mut parser = Parser::new(&*dialect)
        .with_recursion_limit(depth::PARSER_RECURSION)
        .with_tokens_with_locations(tokens.all);
    let mut expr = parser.parse_expr()?;
    if parser.peek_token_ref().token != Token::EOF {
        return Ok(parser.expected("the end of the filter", parser.peek_token())?);
    }
    let findings = depth::check_tree(&expr, limits)?;
    if findings.has_query {
        return Err(SqlError::invalid("a filter cannot hold a subquery"));
    }
    logical_types::restore(&mut expr);
    Ok((expr, findings))
}

fn dialect(options: &ConfigOptions) -> Result<Box<dyn Dialect>> {
    let name = &options.sql_parser.dialect;
    dialect_from_str(name).ok_or_else(|| SqlError::invalid(format!("unknown SQL dialect {name}")))
}

fn expect_end(parser: &mut Parser) -> Result<()> {
    let mut ended = false;
    while parser.consume_token(&Token::SemiColon) {
        ended = true;
    }
    match parser.peek_token() {
        end if end.token == Token::EOF => Ok(()),
        _ if ended => Err(SqlError::invalid("send one statement at a time")),
        other => Ok(parser.expected("end of statement", other)?),
    }
}

/// What the parts of one statement are read with.
struct Reader<'a> {
    sql: &'a str,
    dialect: &'a dyn Dialect,
    normalize: bool,
    limits: &'a Limits,
    identity: Arc<str>,
    parameters: usize,
    time_travels: usize,
}

impl<'a> Reader<'a> {
    fn parser(&self, tokens: Vec<TokenWithSpan>) -> Result<DFParser<'a>> {
        let mut parser = DFParserBuilder::new(tokens)
            .with_dialect(self.dialect)
            .with_recursion_limit(depth::PARSER_RECURSION)
            .build()?;
        while parser.parser.consume_token(&Token::SemiColon) {}
        Ok(parser)
    }

    fn table(&self, name: ast::ObjectName) -> Result<TableName> {
        Ok(TableName::new(&name, self.normalize)?)
    }

    fn name(&self, ident: ast::Ident) -> String {
        IdentNormalizer::new(self.normalize).normalize(ident)
    }

    /// `ast` as a query, an `INSERT` or a `COPY`. `None` if it is, or hides, anything else.
    fn query(&self, mut ast: Ast) -> Result<Option<Query>> {
        let writes = match &ast {
            Ast::Statement(statement) => matches!(**statement, ast::Statement::Insert(_)),
            other => matches!(other, Ast::CopyTo(_)),
        };
        let findings = self.check(&ast)?;
        logical_types::restore_statement(&mut ast);
        time_travel::name_tables(&mut ast, self.time_travels)?;
        Ok((findings.changes == usize::from(writes)).then(|| Query {
            paths: paths::find(&mut ast),
            ast,
            identity: self.identity.clone(),
            parameters: self.parameters,
            writes,
            calls_table_function: findings.calls_table_function,
            is_deep: findings.is_deep,
        }))
    }

    fn check(&self, ast: &Ast) -> Result<Findings> {
        let mut findings = match ast {
            Ast::Statement(statement) => return depth::check_tree(statement, self.limits),
            Ast::Explain(explain) => {
                let mut findings = self.check(&explain.statement)?;
                // Only a query can be explained.
                let is_query = matches!(&*explain.statement,
                    Ast::Statement(inner) if matches!(**inner, ast::Statement::Query(_)));
                findings.changes += usize::from(!is_query);
                return Ok(findings);
            }
            Ast::CopyTo(copy) => match &copy.source {
                CopyToSource::Query(query) => depth::check_tree(query, self.limits)?,
                CopyToSource::Relation(_) => Findings::default(),
            },
            Ast::CreateExternalTable(_) | Ast::Reset(_) => Findings::default(),
        };
        findings.changes += 1;
        Ok(findings)
    }

    fn select(&self, query: Box<ast::Query>) -> Result<Query> {
        self.query(Ast::Statement(Box::new(ast::Statement::Query(query))))?
            .ok_or_else(|| SqlError::invalid("this query must only read"))
    }
}
