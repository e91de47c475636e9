//! Reads CSV records.

use std::borrow::Cow;

use super::dialect::Dialect;
use crate::formats::text::limits::MAX_COLUMNS;
use crate::formats::text::syntax::cell::{Cause, Cell, Fault, Kind, find, next_line};

pub(crate) struct Records<'a> {
    text: &'a str,
    dialect: &'a Dialect,
    /// Where the next record begins.
    pub at: usize,
    /// Where the last one began.
    pub start: usize,
    /// The fields of the last one.
    pub cells: Vec<Cell<'a>>,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, at: usize, dialect: &'a Dialect) -> Self {
        Self {
            text,
            dialect,
            at,
            start: at,
            cells: Vec::new(),
        }
    }

    /// Reads the next row of the table, if there is one. It has exactly the table's width.
    #[inline]
    pub fn row(&mut self) -> Result<bool, Fault> {
        let Dialect {
            width, least_width, ..
        } = *self.dialect;
        while self.record()? {
            let count = self.cells.len();
            if self.is_blank() {
                // Where rows have several fields, an empty line is no row of nulls.
                if !self.dialect.keeps_blank_rows || count < least_width {
                    continue;
                }
            } else if count < least_width || !self.cells.iter().skip(width).all(Cell::is_blank) {
                let fields = if count == 1 { "field" } else { "fields" };
                let reason = format!("the row has {count} {fields}, and the first has {width}");
                return Err(Fault::fatal(self.start, reason).skippable(true));
            }
            if count != width {
                self.cells.resize(width, Cell::NULL);
            }
            return Ok(true);
        }
        Ok(false)
    }

    #[inline]
    pub fn is_blank(&self) -> bool {
        // A lone `""` is how a writer keeps a row from being an empty line.
        let is_empty = |cell: &Cell| cell.kind != Kind::Quoted && cell.is_blank();
        self.cells.iter().all(is_empty)
            && (self.cells.len() > 1 || self.text[self.start..self.at].trim().is_empty())
    }

    /// Reads the next record, whatever its width, if there is one.
    #[inline]
    pub fn record(&mut self) -> Result<bool, Fault> {
        let (bytes, dialect) = (self.text.as_bytes(), self.dialect);
        let ends = [dialect.delimiter, b'\n', b'\r'];
        let mut at = self.at;
        if at >= bytes.len() {
            return Ok(false);
        }
        self.start = at;
        self.cells.clear();
        let mut has_stray_quote = false;
        loop {
            while dialect.is_padded && bytes.get(at) == Some(&b' ') {
                at += 1;
            }
            let end;
            if dialect.quote.is_some() && bytes.get(at).copied() == dialect.quote {
                let after = self.quoted(at)?;
                end = find(bytes, after, ends);
                has_stray_quote |= bytes[after..end].iter().any(|&byte| byte != b' ');
            } else {
                end = find(bytes, at, ends);
                let mut text = &self.text[at..end];
                if dialect.trims {
                    text = text.trim_end_matches(' ');
                }
                let is_null = text.is_empty() || self.is_null_value(text);
                (self.cells).push(Cell::new(
                    text,
                    if is_null { Kind::Null } else { Kind::Bare },
                ));
            }
            if bytes.get(end) != Some(&dialect.delimiter) {
                self.at = next_line(bytes, end);
                break;
            }
            if self.cells.len() == MAX_COLUMNS {
                self.at = bytes.len();
                let reason = format!("the row is past the limit of {MAX_COLUMNS} columns");
                return Err(Fault::fatal(self.start, reason));
            }
            at = end + 1;
        }
        if has_stray_quote {
            let reason = "text follows a closing quote; see the options 'quote' and 'escape'";
            // Over several lines, it may be many good rows between two stray quotes.
            let is_one_line = next_line(bytes, self.start) == self.at;
            let fault = Fault::fatal(self.start, reason).because(Cause::Quoting);
            return Err(fault.skippable(is_one_line));
        }
        Ok(true)
    }

    #[inline]
    fn is_null_value(&self, text: &str) -> bool {
        let null = &self.dialect.null_value;
        text.as_bytes().first() == null.as_bytes().first() && text == null
    }

    /// Reads the field whose opening quote is at `open`, and returns the offset after its last.
    fn quoted(&mut self, open: usize) -> Result<usize, Fault> {
        let (bytes, escape) = (self.text.as_bytes(), self.dialect.escape);
        let Some((close, has_escapes)) = closing_quote(bytes, open, escape) else {
            self.at = bytes.len();
            let reason = "a quote is never closed; see the options 'quote' and 'escape'";
            return Err(Fault::fatal(open, reason).because(Cause::Quoting));
        };
        let mut text = Cow::Borrowed(&self.text[open + 1..close]);
        if has_escapes {
            text = unescape(&text, bytes[open], escape).into();
        }
        let is_null = self.dialect.quotes_all && (text.is_empty() || self.is_null_value(&text));
        (self.cells).push(Cell::new(
            text,
            if is_null { Kind::Null } else { Kind::Quoted },
        ));
        Ok(close + 1)
    }
}

/// Where the quote at `open` is closed, and whether anything before that is escaped.
#[inline]
pub(super) fn closing_quote(
    bytes: &[u8],
    open: usize,
    escape: Option<u8>,
) -> Option<(usize, bool)> {
    let quote = bytes[open];
    let (mut at, mut has_escapes) = (open + 1, false);
    loop {
        at = find(bytes, at, [quote, escape.unwrap_or(quote)]);
        if *bytes.get(at)? == quote && bytes.get(at + 1) != Some(&quote) {
            return Some((at, has_escapes));
        }
        (at, has_escapes) = (at + 2, true);
    }
}

fn unescape(text: &str, quote: u8, escape: Option<u8>) -> String {
    let is_special = |c: &char| *c == char::from(quote) || Some(*c) == escape.map(char::from);
    let mut plain = String::with_capacity(text.len());
    let mut chars = text.chars().peekable();
    while let Some(c) = chars.next() {
        let escaped = chars.next_if(|next| is_special(&c) && is_special(next));
        plain.push(escaped.unwrap_or(c));
    }
    plain
}
