//! The `WHERE` of a `CACHE SELECT` as text, which is how a layout keeps it.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::tokenizer::{Location, Span, Token, Tokenizer};

use super::Reader;
use crate::mends::names::Name;

impl Reader<'_> {
    /// `filter` is printed, so that a statement gives the same rule however it is spaced. But the
    /// printer changes some meanings (`- -1` becomes a comment, and `''''` loses a quote), and
    /// then the text at `span` is kept as it was typed.
    pub(super) fn filter_text(&self, mut filter: ast::Expr, span: Span, qualifier: &str) -> String {
        let qualifiers = self.unqualify(&mut filter, qualifier);
        let (printed, typed) = (filter.to_string(), excerpt(self.sql, span, qualifiers));
        match self.words(&printed) {
            Some(words) if Some(&words) == self.words(&typed).as_ref() => printed,
            _ => typed,
        }
    }

    /// Writes `t.a` as `a`, since the filter is kept apart from its `FROM`. Returns what it cut.
    fn unqualify(&self, filter: &mut ast::Expr, qualifier: &str) -> Vec<Span> {
        let is_qualifier = |ident: &ast::Ident| {
            let found = Name::new(ident, self.normalize).pick([qualifier].into_iter());
            matches!(found, Ok(Some(_)))
        };
        let mut cut = Vec::new();
        let _ = ast::visit_expressions_mut(filter, |expr| {
            if let ast::Expr::CompoundIdentifier(parts) = expr
                && parts.len() > 1
                && is_qualifier(&parts[0])
            {
                cut.push(Span::new(parts.remove(0).span.start, parts[0].span.start));
            }
            ControlFlow::<()>::Continue(())
        });
        cut
    }

    /// The tokens of `text` without its spaces, and with bare words in one case.
    fn words(&self, text: &str) -> Option<Vec<Token>> {
        let mut tokens = Tokenizer::new(self.dialect, text).tokenize().ok()?;
        tokens.retain_mut(|token| {
            if let Token::Word(word) = token
                && word.quote_style.is_none()
            {
                word.value.make_ascii_lowercase();
            }
            !matches!(token, Token::Whitespace(_))
        });
        Some(tokens)
    }
}

/// The part of `sql` in `span`, with a space for each of `cuts`.
fn excerpt(sql: &str, span: Span, mut cuts: Vec<Span>) -> String {
    cuts.sort_unstable();
    let mut cuts = cuts.into_iter().peekable();
    let (mut text, mut here) = (String::new(), Location::new(1, 1));
    for character in sql.chars() {
        while cuts.next_if(|cut| cut.end <= here).is_some() {}
        match cuts.peek() {
            Some(cut) if cut.start == here => text.push(' '),
            Some(cut) if cut.start < here => {}
            _ if (span.start..span.end).contains(&here) => text.push(character),
            _ => {}
        }
        here = match character {
            '\n' => Location::new(here.line + 1, 1),
            _ => Location::new(here.line, here.column + 1),
        };
    }
    text.trim().to_owned()
}
