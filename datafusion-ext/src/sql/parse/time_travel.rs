//! `t VERSION AS OF 3` and `t TIMESTAMP AS OF '2026-01-31 12:00:00'`.
//!
//! Few dialects parse these, and DataFusion then drops them. So the clause is made part of the
//! table's name before parsing, and the table gets its own name back as an alias afterwards.

use std::ops::ControlFlow;

use arrow::array::timezone::Tz;
use arrow::compute::kernels::cast_utils::string_to_datetime;
use datafusion::common::config::ConfigOptions;
use datafusion::sql::parser::{CopyToSource, Statement as Ast};
use datafusion::sql::sqlparser::ast::{Ident, TableAlias, TableFactor, VisitMut, VisitorMut};
use datafusion::sql::sqlparser::keywords::Keyword::{self, AS, DATE, FOR, OF, TIMESTAMP, VERSION};
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};
use hangar_origin::seam::AsOf;

use super::depth::keyword;
use crate::base::as_of::{name_as_of, split_as_of};
use crate::base::sql_error::{Result, SqlError};

const USAGE: &str = "write FROM t VERSION AS OF 3, or FROM t TIMESTAMP AS OF '2026-01-31 12:00:00', \
    with a constant, and with any alias after it";

/// Folds each clause into the name before it, and returns how many there were.
pub(super) fn fold(tokens: &mut Vec<TokenWithSpan>, options: &ConfigOptions) -> Result<usize> {
    if !tokens.iter().any(|it| keyword(&it.token) == OF) {
        return Ok(0);
    }
    let is_word = |it: &&TokenWithSpan| !matches!(it.token, Token::Whitespace(_));
    let words: Vec<_> = tokens.iter().filter(is_word).cloned().collect();
    let (mut folded, mut count, mut rest) = (Vec::new(), 0, &words[..]);
    while let [first, after @ ..] = rest {
        let mut first = first.clone();
        rest = after;
        if let Token::Word(name) = &mut first.token
            && let Some((as_of, length)) = clause(after, options)?
        {
            name.value = name_as_of(&name.value, as_of);
            name.keyword = Keyword::NoKeyword;
            (rest, count) = (&after[length..], count + 1);
        }
        folded.push(first);
    }
    if count > 0 {
        *tokens = folded;
    }
    Ok(count)
}

/// The clause that `words` begin with, and its length.
fn clause(words: &[TokenWithSpan], options: &ConfigOptions) -> Result<Option<(AsOf, usize)>> {
    let token = |at: usize| words.get(at).map_or(&Token::EOF, |it| &it.token);
    let start = usize::from(keyword(token(0)) == FOR);
    let [kind @ (VERSION | TIMESTAMP), AS, OF] = [0, 1, 2].map(|at| keyword(token(start + at)))
    else {
        return Ok(None);
    };
    let is_negative = *token(start + 3) == Token::Minus;
    let is_typed = matches!(keyword(token(start + 3)), TIMESTAMP | DATE);
    let last = start + 3 + usize::from(is_negative || is_typed);
    let as_of = match (kind, token(last)) {
        (VERSION, Token::Number(digits, _) | Token::SingleQuotedString(digits)) => {
            let text = format!("{}{digits}", if is_negative { "-" } else { "" });
            let invalid = |_| SqlError::invalid(format!("{text:?} is not a version of a table"));
            AsOf::Version(text.parse().map_err(invalid)?)
        }
        (TIMESTAMP, Token::SingleQuotedString(text)) if !is_negative => {
            let zone = options.execution.time_zone.as_deref().unwrap_or("UTC");
            let instant = zone
                .parse::<Tz>()
                .and_then(|zone| string_to_datetime(&zone, text));
            let instant = instant.map_err(|error| SqlError::invalid(error.to_string()))?;
            AsOf::Timestamp(instant.timestamp_micros())
        }
        (_, Token::Number(..) | Token::Placeholder(_)) => return Err(SqlError::invalid(USAGE)),
        (_, Token::Word(_))
            if *token(last + 1) == Token::LParen && keyword(token(last)) != Keyword::FROM =>
        {
            return Err(SqlError::invalid(USAGE));
        }
        // As in `SELECT version AS of`.
        _ => return Ok(None),
    };
    Ok(Some((as_of, last + 1)))
}

/// Gives the aliases. It fails if one of the `folded` clauses was not after a table's name, or if
/// the dialect has read a clause of another form, which DataFusion would ignore.
pub(super) fn name_tables(ast: &mut Ast, folded: usize) -> Result<()> {
    let mut namer = Namer { found: 0 };
    let flow = match ast {
        Ast::Statement(statement) => statement.visit(&mut namer),
        Ast::Explain(explain) => return name_tables(&mut explain.statement, folded),
        Ast::CopyTo(copy) => match &mut copy.source {
            CopyToSource::Query(query) => query.visit(&mut namer),
            CopyToSource::Relation(_) => return Ok(()),
        },
        Ast::CreateExternalTable(_) | Ast::Reset(_) => return Ok(()),
    };
    match flow.is_continue() && namer.found >= folded {
        true => Ok(()),
        false => Err(SqlError::invalid(USAGE)),
    }
}

struct Namer {
    found: usize,
}

impl VisitorMut for Namer {
    type Break = ();

    fn pre_visit_table_factor(&mut self, factor: &mut TableFactor) -> ControlFlow<()> {
        let TableFactor::Table {
            name,
            alias,
            version,
            ..
        } = factor
        else {
            return ControlFlow::Continue(());
        };
        if version.is_some() {
            return ControlFlow::Break(());
        }
        if let Some(ident) = name.0.last().and_then(|part| part.as_ident())
            && let (table, Some(_)) = split_as_of(&ident.value)
        {
            self.found += 1;
            alias.get_or_insert_with(|| TableAlias {
                explicit: true,
                name: Ident {
                    value: table.to_owned(),
                    ..ident.clone()
                },
                columns: Vec::new(),
                at: None,
            });
        }
        ControlFlow::Continue(())
    }
}
