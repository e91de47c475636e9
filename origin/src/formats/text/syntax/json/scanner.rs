//! Reads JSON values. A number stays text, and so keeps every digit.

use std::borrow::Cow;

use crate::formats::text::limits::MAX_NESTING;
use crate::formats::text::syntax::cell::{Cause, Cell, Fault, Kind, find};

/// No word that could be cut short is longer than this.
const LONGEST_WORD: usize = "-Infinity".len();

/// A key of an object, and its value.
pub(crate) struct Member<'a> {
    pub key: Cow<'a, str>,
    pub value: Cell<'a>,
    /// The column that it goes to, once [`Keys`](super::keys::Keys) has placed it.
    pub column: Option<usize>,
}

pub(crate) struct Scanner<'a> {
    pub text: &'a str,
    pub at: usize,
}

impl<'a> Scanner<'a> {
    /// The members of an object that has been read before.
    pub fn members(object: &'a str) -> Vec<Member<'a>> {
        let mut members = Vec::new();
        drop(
            Self {
                text: object,
                at: 0,
            }
            .object(0, &mut |member| members.push(member)),
        );
        members
    }

    /// The items of an array that has been read before.
    pub fn items(array: &'a str) -> Vec<Cell<'a>> {
        let mut items = Vec::new();
        drop(Self { text: array, at: 0 }.array(0, &mut |item| items.push(item)));
        items
    }

    /// Passes over white space, and returns the byte after it.
    #[inline]
    pub fn peek(&mut self) -> Option<u8> {
        loop {
            match *self.text.as_bytes().get(self.at)? {
                b' ' | b'\n' | b'\r' | b'\t' => self.at += 1,
                byte => return Some(byte),
            }
        }
    }

    #[inline]
    pub fn take(&mut self, byte: u8) -> bool {
        let is_next = self.peek() == Some(byte);
        self.at += usize::from(is_next);
        is_next
    }

    #[cold]
    pub fn expected(&self, what: &str) -> Fault {
        let rest = self.text.get(self.at..).unwrap_or_default();
        let found = match rest.chars().next() {
            Some(c) => format!("{c:?}"),
            None => "nothing more".into(),
        };
        let cause = if rest.len() < LONGEST_WORD {
            Cause::Truncation
        } else {
            Cause::Other
        };
        let fault = Fault::fatal(self.at, format!("expected {what}, and found {found}"));
        fault.because(cause).skippable(true)
    }

    /// Reads the object whose `{` is next.
    fn object(&mut self, depth: usize, each: &mut impl FnMut(Member<'a>)) -> Result<(), Fault> {
        self.at += 1;
        let mut is_first = true;
        while let Some(key) = self.key(std::mem::take(&mut is_first))? {
            let (value, column) = (self.value(depth)?, None);
            each(Member { key, value, column });
        }
        Ok(())
    }

    /// Reads on to the next value of an object and returns its key, or else reads to its end.
    pub fn key(&mut self, is_first: bool) -> Result<Option<Cow<'a, str>>, Fault> {
        let may_go_on = is_first || self.take(b',');
        // A comma after the last member has only one meaning, so it is let pass.
        if self.take(b'}') {
            return Ok(None);
        }
        if !may_go_on {
            return Err(self.expected("',' or '}'"));
        }
        if self.peek() != Some(b'"') {
            return Err(self.expected("a key in double quotes"));
        }
        let key = self.string()?;
        match self.take(b':') {
            true => Ok(Some(key)),
            false => Err(self.expected("':'")),
        }
    }

    fn array(&mut self, depth: usize, each: &mut impl FnMut(Cell<'a>)) -> Result<(), Fault> {
        self.at += 1;
        while !self.take(b']') {
            each(self.value(depth)?);
            if !self.take(b',') && self.peek() != Some(b']') {
                return Err(self.expected("',' or ']'"));
            }
        }
        Ok(())
    }

    #[inline(always)]
    pub fn value(&mut self, depth: usize) -> Result<Cell<'a>, Fault> {
        let first = self.peek();
        let (start, rest) = (self.at, &self.text.as_bytes()[self.at..]);
        let length = match (first, rest) {
            (Some(b'"'), _) => return Ok(Cell::new(self.string()?, Kind::String)),
            (Some(b'{' | b'['), _) => return self.nested(depth + 1),
            (_, [b'0'..=b'9', ..] | [b'-', b'0'..=b'9', ..]) => (rest.iter())
                .take_while(|it| matches!(it, b'0'..=b'9' | b'.' | b'e' | b'E' | b'-' | b'+'))
                .count(),
            _ if rest.starts_with(b"null") => {
                self.at += "null".len();
                return Ok(Cell::NULL);
            }
            // The last three are not JSON, but Python writes them.
            _ => (["true", "false", "NaN", "Infinity", "-Infinity"].iter())
                .find(|word| rest.starts_with(word.as_bytes()))
                .ok_or_else(|| self.expected("a value"))?
                .len(),
        };
        self.at += length;
        Ok(Cell::new(&self.text[start..self.at], Kind::Literal))
    }

    #[inline(never)]
    fn nested(&mut self, depth: usize) -> Result<Cell<'a>, Fault> {
        let start = self.at;
        if depth >= MAX_NESTING {
            let reason = format!("the value is past the nesting limit of {MAX_NESTING}");
            return Err(Fault::fatal(start, reason));
        }
        let kind = match self.peek() {
            Some(b'{') => self.object(depth, &mut drop).map(|()| Kind::Object)?,
            _ => self.array(depth, &mut drop).map(|()| Kind::Array)?,
        };
        Ok(Cell::new(&self.text[start..self.at], kind))
    }

    /// Reads the string whose opening quote is next.
    #[inline(always)]
    fn string(&mut self) -> Result<Cow<'a, str>, Fault> {
        let (bytes, open) = (self.text.as_bytes(), self.at);
        let (mut at, mut has_escapes) = (open + 1, false);
        loop {
            at = find(bytes, at, [b'"', b'\\', b'\n', b'\r']);
            match bytes.get(at) {
                Some(b'"') => break,
                Some(b'\\') => (at, has_escapes) = (at + 2, true),
                _ => {
                    self.at = at;
                    return Err(self.expected("the end of a string"));
                }
            }
        }
        self.at = at + 1;
        match has_escapes {
            true => self.unescape(open),
            false => Ok(self.text[open + 1..at].into()),
        }
    }

    #[inline(never)]
    fn unescape(&self, open: usize) -> Result<Cow<'a, str>, Fault> {
        let plain = serde_json::from_str::<String>(&self.text[open..self.at]);
        let fault = |_| Fault::fatal(open, "a string has an invalid escape").skippable(true);
        plain.map(Cow::Owned).map_err(fault)
    }
}
