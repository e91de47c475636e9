//! Splits a script at its semicolons.

use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, Tokenizer};

/// The statements of a script, without their semicolons. The last needs none.
///
/// ```
/// let statements = hangar_datafusion::split_statements("SELECT ';'; -- one;\nSELECT 2");
/// assert_eq!(statements, ["SELECT ';'", "-- one;\nSELECT 2"]);
/// ```
pub fn split_statements(script: &str) -> Vec<&str> {
    let (mut statements, rest) = split_finished_statements(script);
    if !rest.is_empty() {
        statements.push(rest.trim_end());
    }
    statements
}

/// The statements that a semicolon has ended, and the unfinished rest, which a shell keeps for
/// its next line. The rest is empty when it holds only spaces and closed comments.
pub fn split_finished_statements(script: &str) -> (Vec<&str>, &str) {
    let mut tokens = Vec::new();
    // An open quote or comment fails here, after the tokens before it have been kept.
    let closed = Tokenizer::new(&GenericDialect {}, script)
        .tokenize_with_location_into_buf(&mut tokens)
        .is_ok();

    let mut semicolons = semicolons(script);
    let mut statements = Vec::new();
    let (mut start, mut has_words) = (0, false);
    for token in tokens {
        match token.token {
            Token::Whitespace(_) => {}
            Token::SemiColon => {
                let Some((_, end)) = semicolons.find(|(at, _)| *at == token.span.start) else {
                    // The positions disagree; the parser will report the rest.
                    has_words = true;
                    break;
                };
                if has_words {
                    statements.push(script[start..end].trim());
                }
                (start, has_words) = (end + 1, false);
            }
            _ => has_words = true,
        }
    }
    let unfinished = has_words || !closed;
    let rest = if unfinished { &script[start..] } else { "" };
    (statements, rest.trim_start())
}

/// Every semicolon's line and column, as the tokenizer counts them, with its byte offset.
fn semicolons(script: &str) -> impl Iterator<Item = (Location, usize)> {
    let mut next = Location::new(1, 1);
    script.char_indices().filter_map(move |(offset, c)| {
        let here = next;
        next = match c {
            '\n' => Location::new(here.line + 1, 1),
            _ => Location::new(here.line, here.column + 1),
        };
        (c == ';').then_some((here, offset))
    })
}
