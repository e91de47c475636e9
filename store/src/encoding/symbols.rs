//! A chunk's FSST symbol table: each byte of compressed text stands for up to eight.

use fsst::{Compressor, Decompressor, ESCAPE_CODE, Symbol};

use crate::{
    Result,
    error::ensure,
    simd::PairTables,
    wire::{Reader, Writer},
};

pub(crate) struct Symbols {
    symbols: [Symbol; 255],
    /// Zero for a code that is not in use.
    lengths: [u8; 255],
}

impl Symbols {
    pub fn write(compressor: &Compressor, out: &mut Writer) {
        out.u8(compressor.n_symbols() as u8);
        for (symbol, &len) in compressor
            .symbol_table()
            .iter()
            .zip(compressor.symbol_lengths())
        {
            out.u8(len);
            out.raw(&symbol.to_u64().to_le_bytes());
        }
    }

    pub fn read(reader: &mut Reader) -> Result<Self> {
        let mut table = Self {
            symbols: [Symbol::ZERO; 255],
            lengths: [0; 255],
        };
        for code in 0..usize::from(reader.u8()?) {
            table.lengths[code] = reader.u8()?;
            ensure(
                (1..=8).contains(&table.lengths[code]),
                "a symbol has an impossible length",
            )?;
            table.symbols[code] = Symbol::from_slice(&reader.array()?);
        }
        Ok(table)
    }

    /// The length of one value's text, unless its codes are malformed.
    pub fn measure(&self, mut codes: &[u8]) -> Option<usize> {
        let mut total = 0;
        while let Some((&code, rest)) = codes.split_first() {
            let (len, rest) = match self.lengths.get(usize::from(code)) {
                Some(0) => return None,
                Some(&len) => (len, rest),
                None => (1, rest.get(1..)?),
            };
            total += usize::from(len);
            codes = rest;
        }
        Some(total)
    }

    /// Expands whole values, which [`Self::measure`] found to have `len` bytes together.
    pub fn expand(&self, codes: &[u8], len: usize) -> Vec<u8> {
        // The slack keeps the decompressor in its fast loop to the end.
        let mut text = Vec::with_capacity(len + 64);
        let decompressor = Decompressor::new(&self.symbols, &self.lengths);
        let written = decompressor.decompress_into(codes, text.spare_capacity_mut());
        // SAFETY: the decompressor wrote that many bytes.
        unsafe { text.set_len(written) };
        text
    }

    /// Tables that find, in compressed text, every code in which `needle` may start.
    ///
    /// A match starts in some symbol, and its first `k` bytes end that symbol. So bit `k - 1` of
    /// `first` marks the symbols that end with those bytes, and the same bit of `second` marks
    /// the symbols that agree with what must follow. A needle short enough to lie inside one
    /// symbol leaves the last bit free for that case. `needle` has at least two bytes.
    pub fn pair_tables(&self, needle: &[u8]) -> PairTables {
        let inside = if needle.len() <= 8 { 0x80 } else { 0 };
        let mut tables = PairTables {
            first: [0; 256],
            second: [inside; 256],
        };
        for (code, (symbol, &len)) in self.symbols.iter().zip(&self.lengths).enumerate() {
            let symbol = &symbol.to_u64().to_le_bytes()[..usize::from(len)];
            if symbol.windows(needle.len()).any(|window| window == needle) {
                tables.first[code] |= inside;
            }
            for k in 1..needle.len().min(9) {
                let (head, tail) = needle.split_at(k);
                tables.first[code] |= u8::from(symbol.ends_with(head)) << (k - 1);
                let agrees = symbol.iter().zip(tail).all(|(a, b)| a == b);
                tables.second[code] |= u8::from(agrees) << (k - 1);
            }
        }
        // An escaped byte may start the match, or continue it.
        tables.first[usize::from(needle[0])] |= 1;
        tables.second[usize::from(ESCAPE_CODE)] = u8::MAX;
        tables
    }
}
