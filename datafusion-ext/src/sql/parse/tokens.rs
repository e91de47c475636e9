//! Turns text into tokens that are safe to parse.

use std::fmt::Write;
use std::sync::Arc;

use datafusion::sql::sqlparser::dialect::Dialect;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::{Span, Token, TokenWithSpan, Tokenizer};

use super::depth::{self, keyword};
use super::logical_types::disguise_arrows;
use crate::base::sql_error::{Result, SqlError};
use crate::sql::options::Limits;

/// The planner allocates for every number up to the highest that it sees.
const MAX_PARAMETERS: usize = 65_535;

pub(super) struct Tokens {
    pub all: Vec<TokenWithSpan>,
    pub parameters: usize,
}

impl Tokens {
    pub fn read(text: &str, dialect: &dyn Dialect, limits: &Limits) -> Result<Self> {
        if text.len() > limits.sql_bytes {
            return Err(SqlError::limit(format!(
                "the statement has {} bytes, and the limit on SQL length is {}",
                text.len(),
                limits.sql_bytes
            )));
        }
        let mut all = Tokenizer::new(dialect, text)
            .tokenize_with_location()
            .map_err(ParserError::from)?;
        let parameters = number_parameters(&mut all)?;
        let all = disguise_arrows(all, dialect);
        let tokens = Self { all, parameters };
        depth::check_tokens(tokens.words(), limits)?;
        Ok(tokens)
    }

    /// The tokens that are neither space nor comment.
    pub fn words(&self) -> impl Iterator<Item = &Token> {
        self.all
            .iter()
            .map(|token| &token.token)
            .filter(|token| !is_space(token))
    }

    /// A text that two statements share only if they are the same query, explained or not.
    pub fn identity(&self) -> Arc<str> {
        let mut words: Vec<_> = self
            .words()
            .filter(|token| **token != Token::SemiColon)
            .collect();
        if words
            .first()
            .is_some_and(|first| keyword(first) == Keyword::EXPLAIN)
        {
            let starts = |token: &&Token| {
                use Keyword::*;
                matches!(keyword(token), SELECT | WITH | VALUES | FROM)
            };
            let start = words.iter().position(starts).unwrap_or(0);
            let brackets = words[..start]
                .iter()
                .rev()
                .take_while(|t| ***t == Token::LParen);
            words.drain(..start - brackets.count());
        }
        let mut identity = String::new();
        for word in words {
            // Quotes inside a token are not escaped, so its length marks where it ends.
            let start = identity.len();
            let _ = write!(identity, "{word}");
            let length = identity.len() - start;
            let _ = write!(identity, "\0{length}\0");
        }
        identity.into()
    }

    /// Removes a final `OPTIONS (...)`, and returns it. Left in place after a table's name, it
    /// would be read as an alias.
    pub fn take_last_options(&mut self) -> Vec<TokenWithSpan> {
        let mut words = self.all.iter().enumerate().rev();
        let mut last = |skip: fn(&Token) -> bool| words.find(|(_, word)| !skip(&word.token));
        let closes = last(|token| is_space(token) || *token == Token::SemiColon);
        if closes.is_some_and(|(_, token)| token.token == Token::RParen)
            && last(|token| *token != Token::LParen).is_some()
            && let Some((start, token)) = last(is_space)
            && keyword(&token.token) == Keyword::OPTIONS
        {
            return self.all.split_off(start);
        }
        Vec::new()
    }

    /// From the first `WHERE` outside brackets, not included, to the end of the statement.
    pub fn after_where(&self) -> Span {
        let mut depth = 0isize;
        let rest = self.all.iter().skip_while(|word| {
            depth += isize::from(word.token == Token::LParen);
            depth -= isize::from(word.token == Token::RParen);
            depth > 0 || keyword(&word.token) != Keyword::WHERE
        });
        let words = rest.skip(1).filter(|word| !is_space(&word.token));
        let words = words.take_while(|word| word.token != Token::SemiColon);
        Span::union_iter(words.map(|word| word.span))
    }

    /// Lets `CREATE EXTERNAL TABLE` take `OPTIONS ('a' = 'b')`, as `CACHE` does.
    pub fn drop_equal_signs(&mut self) {
        self.all.retain(|token| token.token != Token::Eq);
    }
}

fn is_space(token: &Token) -> bool {
    matches!(token, Token::Whitespace(_))
}

/// Renames each `?` to the next of `$1`, `$2`, ..., and returns the highest number.
fn number_parameters(tokens: &mut [TokenWithSpan]) -> Result<usize> {
    let (mut unnumbered, mut highest) = (0, 0);
    for token in tokens {
        let Token::Placeholder(name) = &mut token.token else {
            continue;
        };
        let number = if name == "?" {
            unnumbered += 1;
            Some(unnumbered)
        } else {
            let number = name.get(1..).and_then(|digits| digits.parse().ok());
            highest = highest.max(number.unwrap_or(0));
            number
        };
        match number {
            Some(number @ 1..=MAX_PARAMETERS) => *name = format!("${number}"),
            _ => {
                return Err(SqlError::invalid(format!(
                    "{name} is not a parameter: write ?, or $1 up to ${MAX_PARAMETERS}"
                )));
            }
        }
    }
    if unnumbered > 0 && highest > 0 {
        return Err(SqlError::invalid(
            "a statement takes either ? or $1, $2, ..., not both",
        ));
    }
    Ok(highest.max(unnumbered))
}
