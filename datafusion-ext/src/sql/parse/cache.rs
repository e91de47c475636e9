//! Reads the statements that are Hangar's own.
//!
//! ```text
//! CACHE [LAZY] TABLE name [OPTIONS (key = value, ...)]
//! CACHE [LAZY] SELECT columns FROM name [WHERE filter] [OPTIONS (key = value, ...)]
//! UNCACHE TABLE [IF EXISTS] name
//! REFRESH TABLE name
//! ```

use std::collections::HashSet;

use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::{Span, Token};

use super::tokens::Tokens;
use super::{Reader, depth, expect_end};
use crate::base::sql_error::{Result, SqlError};
use crate::sql::requests::CacheRequest;
use crate::sql::statement::{CacheSelect, Statement};

impl Reader<'_> {
    pub(super) fn cache(&self, mut tokens: Tokens) -> Result<Statement> {
        if self.parameters > 0 {
            return Err(SqlError::invalid(
                "a cache statement cannot have parameters",
            ));
        }
        let mut options = self.parser(tokens.take_last_options())?.parser;
        let filter_span = tokens.after_where();
        let mut parser = self.parser(tokens.all)?.parser;
        let statement = if parser.parse_keyword(Keyword::CACHE) {
            let mut request = CacheRequest::new("");
            request.lazy = parse_word(&mut parser, "lazy");
            if options.parse_keyword(Keyword::OPTIONS) {
                parse_options(&mut options, &mut request)?;
            }
            if parser.parse_keyword(Keyword::TABLE) {
                let table = self.table(parser.parse_object_name(false)?)?;
                Statement::CacheTable { table, request }
            } else if parser.peek_keyword(Keyword::SELECT) {
                self.cache_select(parser.parse_query()?, filter_span, request)?
            } else {
                parser.expected("TABLE or SELECT", parser.peek_token())?
            }
        } else if parser.parse_keyword(Keyword::UNCACHE) {
            parser.expect_keyword_is(Keyword::TABLE)?;
            let if_exists = parser.parse_keywords(&[Keyword::IF, Keyword::EXISTS]);
            let table = self.table(parser.parse_object_name(false)?)?;
            Statement::Uncache { table, if_exists }
        } else {
            parser.expect_keywords(&[Keyword::REFRESH, Keyword::TABLE])?;
            Statement::Refresh(self.table(parser.parse_object_name(false)?)?)
        };
        expect_end(&mut parser)?;
        expect_end(&mut options)?;
        Ok(statement)
    }

    fn cache_select(
        &self,
        mut query: Box<ast::Query>,
        filter_span: Span,
        mut request: CacheRequest,
    ) -> Result<Statement> {
        depth::check_tree(&query, self.limits)?;
        let ast::SetExpr::Select(select) = &mut *query.body else {
            return Err(CacheSelect::not_simple());
        };
        let [ast::TableWithJoins { relation, .. }] = select.from.as_slice() else {
            return Err(CacheSelect::not_simple());
        };
        let ast::TableFactor::Table {
            name,
            alias,
            args: None,
            ..
        } = relation
        else {
            return Err(CacheSelect::not_simple());
        };
        let table = self.table(name.clone())?;
        let qualifier = match alias {
            Some(alias) => self.name(alias.name.clone()),
            None => table.written.table().to_owned(),
        };
        let filter = select.selection.take();
        request.filter = filter.map(|filter| self.filter_text(filter, filter_span, &qualifier));
        Ok(Statement::CacheSelect(CacheSelect {
            table,
            columns: self.select(query)?,
            request,
        }))
    }
}

fn parse_word(parser: &mut Parser, text: &str) -> bool {
    let found = matches!(&parser.peek_token_ref().token,
        Token::Word(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case(text));
    if found {
        parser.advance_token();
    }
    found
}

fn parse_options(parser: &mut Parser, request: &mut CacheRequest) -> Result<()> {
    parser.expect_token(&Token::LParen)?;
    let mut seen = HashSet::new();
    loop {
        let key = parse_text(parser)?.to_lowercase();
        let _ = parser.consume_token(&Token::Eq);
        let value = parse_text(parser)?;
        let wrong = |wanted| SqlError::invalid(format!("{key} takes {wanted}, not {value:?}"));
        let list = || {
            Some(
                value
                    .split(',')
                    .map(|item| item.trim().to_owned())
                    .collect(),
            )
        };
        match key.as_str() {
            "replicas" => request.replicas = value.parse().map_err(|_| wrong("a count"))?,
            "priority" => request.priority = value.parse().map_err(|_| wrong("a whole number"))?,
            "files" => request.files = list(),
            _ => {
                return Err(SqlError::invalid(format!(
                    "unknown cache option {key:?}: there are replicas, priority and files"
                )));
            }
        }
        if let Some(key) = seen.replace(key) {
            return Err(SqlError::invalid(format!(
                "the option {key} is given twice"
            )));
        }
        if !parser.consume_token(&Token::Comma) {
            parser.expect_token(&Token::RParen)?;
            return Ok(());
        }
    }
}

fn parse_text(parser: &mut Parser) -> Result<String> {
    let sign = if parser.consume_token(&Token::Minus) {
        "-"
    } else {
        ""
    };
    let next = parser.next_token();
    match next.token {
        Token::Word(word) => Ok(format!("{sign}{}", word.value)),
        Token::SingleQuotedString(text) | Token::Number(text, _) => Ok(format!("{sign}{text}")),
        _ => Ok(parser.expected("a word, a number or quoted text", next)?),
    }
}
