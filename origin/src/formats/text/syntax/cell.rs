//! What the readers of CSV and JSON share: a value as it is written, and what can be wrong.

use std::borrow::Cow;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Null,
    /// A CSV field with no quotes.
    Bare,
    Quoted,
    /// A JSON number or boolean.
    Literal,
    /// A JSON string.
    String,
    Object,
    Array,
}

/// One value, without its quotes and escapes. An object or array is its JSON text.
#[derive(Debug, Clone)]
pub(crate) struct Cell<'a> {
    pub text: Cow<'a, str>,
    pub kind: Kind,
}

impl<'a> Cell<'a> {
    pub const NULL: Cell<'static> = Cell {
        text: Cow::Borrowed(""),
        kind: Kind::Null,
    };

    #[inline]
    pub fn new(text: impl Into<Cow<'a, str>>, kind: Kind) -> Self {
        let text = text.into();
        Self { text, kind }
    }

    pub fn is_blank(&self) -> bool {
        self.text.trim().is_empty()
    }
}

/// A record that cannot be read.
#[derive(Debug)]
pub(crate) struct Fault {
    /// An offset in the line that is to blame.
    pub at: usize,
    pub reason: String,
    pub cause: Cause,
    /// Whether it is clear where the next record begins.
    pub is_skippable: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Cause {
    Quoting,
    Encoding,
    /// More text might mend it.
    Truncation,
    Other,
}

impl Fault {
    pub fn fatal(at: usize, reason: impl Into<String>) -> Self {
        Self {
            at,
            reason: reason.into(),
            cause: Cause::Other,
            is_skippable: false,
        }
    }

    pub fn skippable(self, is_skippable: bool) -> Self {
        Self {
            is_skippable,
            ..self
        }
    }

    pub fn because(self, cause: Cause) -> Self {
        Self { cause, ..self }
    }
}

/// Where the first of `needles` is from `at` on, or else the length of `bytes`.
///
/// It tests eight bytes at once. Fields are too short to repay a call to `memchr`.
#[inline(always)]
pub(crate) fn find<const N: usize>(bytes: &[u8], mut at: usize, needles: [u8; N]) -> usize {
    const ONES: u64 = u64::MAX / 255;
    while let Some(word) = bytes.get(at..).and_then(<[u8]>::first_chunk::<8>) {
        let (word, mut hits) = (u64::from_le_bytes(*word), 0);
        for needle in needles {
            // The lowest byte that is zero is the lowest to borrow.
            let difference = word ^ (ONES * u64::from(needle));
            hits |= difference.wrapping_sub(ONES) & !difference & (ONES << 7);
        }
        if hits != 0 {
            return at + hits.trailing_zeros() as usize / 8;
        }
        at += 8;
    }
    let found = (at..bytes.len()).find(|&at| needles.contains(&bytes[at]));
    found.unwrap_or(bytes.len())
}

/// Where the line after the one that holds `at` begins. A line ends in LF, CRLF or CR.
#[inline]
pub(crate) fn next_line(bytes: &[u8], at: usize) -> usize {
    let end = find(bytes, at, [b'\n', b'\r']);
    match bytes[end..] {
        [] => end,
        [b'\r', b'\n', ..] => end + 2,
        _ => end + 1,
    }
}

pub(crate) fn line_ends(bytes: &[u8]) -> u64 {
    let lone = memchr::memchr_iter(b'\r', bytes).filter(|&at| bytes.get(at + 1) != Some(&b'\n'));
    (memchr::memchr_iter(b'\n', bytes).count() + lone.count()) as u64
}

/// As much of the start of `bytes` as is UTF-8, and whether what follows can never be.
pub(crate) fn utf8_start(bytes: &[u8]) -> (&str, bool) {
    match str::from_utf8(bytes) {
        Ok(text) => (text, false),
        Err(error) => {
            let valid = str::from_utf8(&bytes[..error.valid_up_to()]);
            (valid.unwrap_or_default(), error.error_len().is_some())
        }
    }
}
