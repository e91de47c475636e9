//! Reads the objects that are a JSON file's rows, and finds where they end.

use memchr::memrchr2;

use super::keys::Keys;
use super::scanner::{Member, Scanner};
use crate::formats::text::limits::MAX_COLUMNS;
use crate::formats::text::syntax::cell::{Cause, Cell, Fault, next_line, utf8_start};

pub(crate) struct Records<'a> {
    pub scanner: Scanner<'a>,
    /// Whether the rows are items of an array, whose `[` has been passed.
    in_array: bool,
    /// Where the last row began.
    pub start: usize,
    members: Vec<Member<'a>>,
    /// What led up to the value of each member, such as `,"id":`. Most rows repeat the last one's,
    /// and then their keys need be neither read nor placed again.
    leads: Vec<&'a [u8]>,
    is_placed: bool,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, at: usize, in_array: bool) -> Self {
        Self {
            scanner: Scanner { text, at },
            in_array,
            start: at,
            members: Vec::new(),
            leads: Vec::new(),
            is_placed: false,
        }
    }

    /// Reads the next row, if there is one.
    #[inline]
    pub fn row(&mut self) -> Result<bool, Fault> {
        let scanner = &mut self.scanner;
        scanner.take(b',');
        // One array may follow another, as when outputs were appended.
        while self.in_array && scanner.take(b']') {
            if scanner.peek().is_some() && !scanner.take(b'[') {
                return Err(scanner.expected("nothing after the array").skippable(false));
            }
        }
        let first = scanner.peek();
        self.start = scanner.at;
        let read = match first {
            None => return Ok(false),
            Some(b'{') => self.object(),
            Some(_) => Err(scanner.expected("an object, as each row must be")),
        };
        read.map(|()| true).map_err(|fault| self.recover(fault))
    }

    fn object(&mut self) -> Result<(), Fault> {
        let (text, bytes) = (self.scanner.text, self.scanner.text.as_bytes());
        let mut scanner = Scanner {
            text,
            at: self.start + 1,
        };
        for index in 0..=MAX_COLUMNS {
            let start = scanner.at;
            match self.leads.get(index) {
                Some(lead) if begins_with(&bytes[start..], lead) => scanner.at += lead.len(),
                _ => {
                    let key = scanner.key(index == 0)?;
                    self.is_placed &= key.is_none() && index == self.leads.len();
                    self.leads.truncate(index);
                    self.members.truncate(index);
                    let Some(key) = key else {
                        self.scanner.at = scanner.at;
                        return Ok(());
                    };
                    let (value, column) = (Cell::NULL, None);
                    self.leads.push(&bytes[start..scanner.at]);
                    self.members.push(Member { key, value, column });
                }
            }
            self.members[index].value = scanner.value(0)?;
        }
        Err(too_many_columns(self.start))
    }

    /// The members of the row, each with its column among `keys`. Every call must give the same keys.
    #[inline]
    pub fn members(&mut self, keys: &mut Keys) -> Result<&[Member<'a>], Fault> {
        if !std::mem::replace(&mut self.is_placed, true) {
            keys.place(&mut self.members);
        }
        match keys.names().len() > MAX_COLUMNS {
            true => Err(too_many_columns(self.start)),
            false => Ok(&self.members),
        }
    }

    /// Moves on to the line where the next row may begin. In an array there is no telling.
    #[cold]
    fn recover(&mut self, mut fault: Fault) -> Fault {
        let bytes = self.scanner.text.as_bytes();
        let mut at = next_line(bytes, self.start);
        if bytes[self.start..at].trim_ascii() == b"{" {
            while bytes.get(at).is_some_and(|&first| first != b'{') {
                at = next_line(bytes, at);
            }
        } else if !self.in_array {
            // A line that was cut short is noticed only on the next.
            fault.at = self.start;
        }
        self.scanner.at = at;
        fault.is_skippable &= !self.in_array;
        fault
    }
}

/// Like `starts_with`, with no call for a prefix of a key's usual length.
#[inline(always)]
fn begins_with(bytes: &[u8], prefix: &[u8]) -> bool {
    let Some(start) = bytes.get(..prefix.len()) else {
        return false;
    };
    let words = |it: &[u8]| {
        let middle = it[it.len().saturating_sub(8) / 2..].first_chunk::<8>()?;
        let words = [it.first_chunk()?, middle, it.last_chunk()?];
        (it.len() <= 24).then(|| words.map(|word| u64::from_le_bytes(*word)))
    };
    match (words(start), words(prefix)) {
        (Some([a, b, c]), Some([x, y, z])) => (a ^ x) | (b ^ y) | (c ^ z) == 0,
        _ => start == prefix,
    }
}

pub(crate) fn too_many_columns(at: usize) -> Fault {
    Fault::fatal(
        at,
        format!("the keys are past the limit of {MAX_COLUMNS} columns"),
    )
}

/// The end of a late row of `bytes`, which begin between rows and are followed by more. If they
/// cannot be read it is their length, so that reading them reports the fault.
pub(crate) fn last_record_end(bytes: &[u8], in_array: bool, skips: bool) -> Option<usize> {
    // No string holds a line end, and inside a value a comma stands between two objects.
    let mut before = if in_array { 0 } else { bytes.len() };
    while let Some(end) = memrchr2(b'\n', b'\r', &bytes[..before]) {
        if bytes.get(end + 1) == Some(&b'{') && bytes[..end].trim_ascii_end().ends_with(b"}") {
            return Some(end + 1);
        }
        before = end;
    }
    let (text, is_invalid) = utf8_start(bytes);
    let (mut records, mut end) = (Records::new(text, 0, in_array), None);
    loop {
        match records.row() {
            _ if is_invalid => return Some(bytes.len()),
            Ok(true) => end = Some(records.scanner.at),
            Ok(false) => return end,
            Err(fault) if fault.cause == Cause::Truncation => return end,
            Err(fault) if skips && fault.is_skippable => {}
            Err(_) => return Some(text.len()),
        }
    }
}
