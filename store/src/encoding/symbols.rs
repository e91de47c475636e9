//! A chunk's FSST symbol table: each byte of compressed text stands for up to eight.

use fsst::{Compressor, Decompressor, Symbol};

use crate::base::error::{Result, ensure};
use crate::base::wire::{Reader, Writer};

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

    /// Each code's symbol as a little-endian word, and its length. The escape code has none.
    #[inline(always)]
    pub fn symbol(&self, code: u8) -> Option<(u64, usize)> {
        let code = usize::from(code);
        Some((self.symbols.get(code)?.to_u64(), self.lengths[code].into()))
    }
}
