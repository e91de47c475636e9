//! Finds a substring in FSST-compressed text without expanding it.
//!
//! A match starts in some symbol, and unless it lies inside that symbol, its first `k` bytes end
//! it. So bit `k - 1` of one table marks the symbols that end with those bytes, and the same bit of
//! another marks the symbols that agree with what must follow. A vector pass finds the neighbouring
//! codes that share a bit, and only these few are followed to the needle's end.

use fsst::ESCAPE_CODE;

use super::symbols::Symbols;
use crate::simd::PairTables;

pub(crate) struct Needle {
    /// The next eight bytes from each offset, as a little-endian word.
    words: Vec<u64>,
    /// The bit for "inside one symbol", which a needle that is short enough leaves free.
    inside: u8,
    pub tables: PairTables,
}

pub(super) enum Hit {
    /// The needle is there, and the code at this position has its last byte.
    EndsAt(usize),
    /// An escape is near, so only expanding the value will tell.
    Maybe,
}

impl Needle {
    /// `needle` has at least two bytes.
    pub fn new(symbols: &Symbols, needle: &[u8]) -> Self {
        let inside = if needle.len() <= 8 { 0x80 } else { 0 };
        let mut tables = PairTables {
            first: [0; 256],
            second: [inside; 256],
        };
        for (code, (word, len)) in (0..=u8::MAX)
            .map_while(|code| symbols.symbol(code))
            .enumerate()
        {
            let symbol = &word.to_le_bytes()[..len];
            if symbol.windows(needle.len()).any(|window| window == needle) {
                tables.first[code] |= inside;
            }
            for k in 1..needle.len().min(9) {
                let (head, tail) = needle.split_at(k);
                let ends = k <= len && symbol[len - k..].iter().eq(head);
                let agrees = symbol.iter().zip(tail).all(|(a, b)| a == b);
                tables.first[code] |= u8::from(ends) << (k - 1);
                tables.second[code] |= u8::from(agrees) << (k - 1);
            }
        }
        // An escaped byte may start the match, or continue it.
        tables.first[usize::from(needle[0])] |= 1;
        tables.second[usize::from(ESCAPE_CODE)] = u8::MAX;
        let word_at = |at: usize| {
            needle[at..]
                .iter()
                .take(8)
                .rfold(0, |word, &byte| word << 8 | u64::from(byte))
        };
        Self {
            words: (0..needle.len()).map(word_at).collect(),
            inside,
            tables,
        }
    }

    /// Follows a pair that the tables found at `start`. Of several matches, it gives the one that
    /// ends first.
    #[inline]
    pub(super) fn follow(&self, symbols: &Symbols, codes: &[u8], start: usize) -> Option<Hit> {
        let code = codes[start];
        if code == ESCAPE_CODE || start > 0 && codes[start - 1] == ESCAPE_CODE {
            return Some(Hit::Maybe);
        }
        let mut splits = self.tables.first[usize::from(code)];
        if splits & self.inside != 0 {
            return Some(Hit::EndsAt(start));
        }
        // The first bit may have been set for an escaped byte, which this is not.
        let (word, len) = symbols.symbol(code)?;
        if (word >> (len.saturating_sub(1) * 8)) as u8 != self.words[0] as u8 {
            splits &= !1;
        }
        splits &= self.tables.second[usize::from(*codes.get(start + 1)?)];
        while splits != 0 {
            let bit = splits.ilog2();
            splits ^= 1 << bit;
            if let Some(hit) = self.follow_rest(symbols, codes, start + 1, bit as usize + 1) {
                return Some(hit);
            }
        }
        None
    }

    #[inline(always)]
    fn follow_rest(
        &self,
        symbols: &Symbols,
        codes: &[u8],
        mut at: usize,
        mut matched: usize,
    ) -> Option<Hit> {
        loop {
            let Some((word, len)) = symbols.symbol(*codes.get(at)?) else {
                return Some(Hit::Maybe);
            };
            let compared = len.min(self.words.len() - matched);
            if ((word ^ self.words[matched]).trailing_zeros() as usize) < compared * 8 {
                return None;
            }
            matched += compared;
            if matched == self.words.len() {
                return Some(Hit::EndsAt(at));
            }
            at += 1;
        }
    }
}
