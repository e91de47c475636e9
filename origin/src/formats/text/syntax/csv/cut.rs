//! Finds where CSV records end without reading their fields, by going from quote to quote.

use memchr::{memchr, memrchr2};

use super::dialect::Dialect;
use super::records::closing_quote;

/// The end of the last whole record of `bytes`, which begin with a record and are followed by more.
pub(crate) fn last_record_end(bytes: &[u8], dialect: &Dialect) -> Option<usize> {
    // The LF of a CRLF may be still to come.
    let bytes = bytes.strip_suffix(b"\r").unwrap_or(bytes);
    let (mut end, mut at) = (None, 0);
    loop {
        let quote = dialect.quote.and_then(|quote| memchr(quote, &bytes[at..]));
        let quote = quote.map(|found| at + found);
        let outside = &bytes[at..quote.unwrap_or(bytes.len())];
        if outside != [dialect.delimiter] {
            end = memrchr2(b'\n', b'\r', outside)
                .map(|found| at + found + 1)
                .or(end);
        }
        let Some(quote) = quote else {
            return end;
        };
        at = quote + 1;
        if begins_field(&bytes[..quote], dialect) {
            match closing_quote(bytes, quote, dialect.escape) {
                Some((close, _)) => at = close + 1,
                None => return end,
            }
        }
    }
}

/// Elsewhere, as in `5" nail`, a quote is only text.
fn begins_field(before: &[u8], dialect: &Dialect) -> bool {
    let last = (before.iter()).rfind(|&&byte| !(dialect.is_padded && byte == b' '));
    last.is_none_or(|byte| [dialect.delimiter, b'\n', b'\r'].contains(byte))
}
