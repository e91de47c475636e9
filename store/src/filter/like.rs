//! `LIKE` patterns as the literal pieces between their wildcards.

use memchr::memmem::Finder;

use crate::encoding::strings::Joined;

pub(super) struct LikePattern {
    /// Never empty. The first starts the value and the last ends it; either may have no bytes.
    pieces: Vec<Finder<'static>>,
    /// Whether `%` is the only wildcard, so that finding the pieces in order settles a match.
    pub is_simple: bool,
}

impl LikePattern {
    pub fn parse(pattern: &str) -> Self {
        let (mut pieces, mut piece, mut is_simple) = (Vec::new(), Vec::new(), true);
        let mut bytes = pattern.bytes();
        while let Some(byte) = bytes.next() {
            match byte {
                b'%' | b'_' => {
                    is_simple &= byte == b'%';
                    pieces.push(std::mem::take(&mut piece));
                }
                b'\\' => piece.push(bytes.next().unwrap_or(b'\\')),
                _ => piece.push(byte),
            }
        }
        pieces.push(piece);
        Self {
            pieces: pieces
                .iter()
                .map(|piece| Finder::new(piece).into_owned())
                .collect(),
            is_simple,
        }
    }

    /// What every match starts with.
    pub fn prefix(&self) -> &[u8] {
        self.pieces[0].needle()
    }

    /// What every match contains, longest first.
    pub fn needles(&self) -> Vec<Vec<u8>> {
        let mut needles: Vec<_> = self
            .pieces
            .iter()
            .map(|piece| piece.needle().to_vec())
            .collect();
        needles.sort_by_key(|needle| std::cmp::Reverse(needle.len()));
        needles
    }

    /// Whether a simple pattern has the form `%piece%`.
    pub fn is_substring(&self) -> bool {
        matches!(&self.pieces[..], [first, _, last] if first.needle().is_empty() && last.needle().is_empty())
    }

    fn matches(&self, value: &[u8]) -> bool {
        let [first, middle @ .., last] = self.pieces.as_slice() else {
            return value == self.prefix();
        };
        let inner = value
            .strip_prefix(first.needle())
            .and_then(|rest| rest.strip_suffix(last.needle()));
        let rest = inner.and_then(|inner| {
            middle.iter().try_fold(inner, |rest, piece| {
                Some(&rest[piece.find(rest)? + piece.needle().len()..])
            })
        });
        rest.is_some()
    }

    /// Calls `found` with the position of each value that matches a simple pattern.
    ///
    /// One search for the longest piece runs over all the values, so that those without it cost
    /// no call of their own.
    pub fn find_matches(&self, values: &Joined, mut found: impl FnMut(usize)) {
        let Some(longest) = self.pieces.iter().max_by_key(|piece| piece.needle().len()) else {
            return;
        };
        let is_substring = self.is_substring();
        let (bytes, needle_len) = (values.bytes.as_slice(), longest.needle().len());
        let mut lengths = values.lengths.iter().enumerate();
        let mut end = 0;
        while let Some(hit) = longest.find(&bytes[end..]).map(|at| end + at) {
            // The first value that reaches the hit's end is the only one that can hold it.
            let Some((index, &len)) = lengths.find(|(_, len)| {
                end += **len as usize;
                end >= hit + needle_len
            }) else {
                return;
            };
            let start = end - len as usize;
            if (is_substring && hit >= start) || self.matches(&bytes[start..end]) {
                found(index);
            }
        }
    }
}
