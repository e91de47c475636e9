//! Strings that do not repeat: end to end, each compressed alone with FSST where that pays.

use std::sync::Arc;

use arrow::{
    array::ArrayRef,
    buffer::{Buffer, NullBuffer},
    datatypes::DataType,
};
use fsst::Compressor;

use super::codes::Codes;
use super::needle::{Hit, Needle};
use super::pack::Packing;
use super::strings::{Joined, MOST_BYTES};
use super::symbols::Symbols;
use crate::base::bits::for_each_one;
use crate::base::error::{Result, StoreError, ensure};
use crate::base::wire::{Reader, Writer};
use crate::selection::Selection;
use crate::simd::Simd;

/// Less text than this does not repay a symbol table.
const LEAST_BYTES_TO_TRAIN: usize = 8 << 10;
/// Short values are copied this many bytes at a time, whatever their length.
const STRIDE: usize = 32;

#[derive(Default)]
pub(crate) struct TextEncoder {
    compressor: Option<Compressor>,
    /// Whether any block uses the compressor's symbols.
    used: bool,
}

impl TextEncoder {
    /// `total` is the size of the values, which is at most [`MOST_BYTES`].
    pub fn write(&mut self, values: &Vec<&[u8]>, total: usize, out: &mut Writer) {
        if self.compressor.is_none() && total >= LEAST_BYTES_TO_TRAIN {
            self.compressor = Some(Compressor::train(values));
        }
        let (mut bytes, mut ends) = (Vec::new(), Vec::new());
        if let Some(compressor) = &self.compressor {
            compressor.compress_bulk_into::<{ Compressor::DEFAULT_BULK_LANES }>(
                values, &mut bytes, &mut ends,
            );
        }
        let compressed = self.compressor.is_some() && bytes.len() < total / 5 * 4;
        self.used |= compressed;
        if !compressed {
            bytes.clear();
            ends.clear();
            for value in values {
                bytes.extend_from_slice(value);
                ends.push(bytes.len() as u64);
            }
        }
        let lengths: Vec<u64> = values.iter().map(|value| value.len() as u64).collect();
        out.u8(compressed.into());
        Packing::choose(&lengths).write(out);
        Packing::choose(&ends).write(out);
        out.buffer(&bytes);
    }

    pub fn compressor(&self) -> Option<&Compressor> {
        self.compressor.as_ref().filter(|_| self.used)
    }
}

pub(crate) struct Text {
    /// Present when `bytes` are compressed.
    pub symbols: Option<Arc<Symbols>>,
    /// The length of each value once expanded.
    pub lengths: Codes,
    /// Where each value ends in `bytes`.
    ends: Codes,
    bytes: Buffer,
}

impl Text {
    pub fn read(reader: &mut Reader, symbols: Option<&Arc<Symbols>>, rows: usize) -> Result<Self> {
        let compressed = reader.flag()?;
        ensure(
            !compressed || symbols.is_some(),
            "compressed text has no symbols",
        )?;
        Ok(Self {
            symbols: symbols.filter(|_| compressed).cloned(),
            lengths: Codes::read(reader, rows)?,
            ends: Codes::read(reader, rows)?,
            bytes: reader.buffer()?,
        })
    }

    /// Checks all that decoding takes on trust.
    pub fn validate(&self, data_type: &DataType) -> Result<()> {
        for codes in [&self.lengths, &self.ends] {
            ensure(codes.max <= MOST_BYTES as u64, "text is too long")?;
            codes.validate()?;
        }
        let (simd, all) = (Simd::best(), Selection::all(self.ends.rows()));
        let (mut start, mut total) = (0, 0);
        for (end, len) in self
            .ends
            .to_u32(simd, &all)
            .into_iter()
            .zip(self.lengths.to_u32(simd, &all))
        {
            let measured =
                self.bytes
                    .get(start..end as usize)
                    .and_then(|value| match &self.symbols {
                        Some(symbols) => symbols.measure(value),
                        None => Some(value.len()),
                    });
            ensure(
                measured == Some(len as usize),
                "a string does not have its length",
            )?;
            (start, total) = (end as usize, total + u64::from(len));
        }
        ensure(
            start == self.bytes.len() && total <= MOST_BYTES as u64,
            "text has the wrong size",
        )?;
        if data_type.is_string() {
            let Joined { bytes, lengths } = self.join(simd, &all);
            let text = std::str::from_utf8(&bytes).map_err(StoreError::damaged)?;
            let mut end = 0;
            let whole = lengths.iter().all(|&len| {
                end += len as usize;
                text.is_char_boundary(end)
            });
            ensure(whole, "a string ends inside a character")?;
        }
        Ok(())
    }

    /// The chosen values, expanded.
    pub fn join(&self, simd: Simd, selection: &Selection) -> Joined {
        let lengths = self.lengths.to_u32(simd, selection);
        let stored = if selection.is_all() {
            self.bytes.clone()
        } else {
            Buffer::from_vec(self.pick(simd, selection))
        };
        let bytes = match &self.symbols {
            Some(symbols) => {
                let total = lengths.iter().sum::<u32>() as usize;
                Buffer::from_vec(symbols.expand(&stored, total))
            }
            None => stored,
        };
        Joined { bytes, lengths }
    }

    /// The stored bytes of the chosen rows, end to end, so that one call can expand them all.
    fn pick(&self, simd: Simd, selection: &Selection) -> Vec<u8> {
        let (rows, bytes) = (selection.rows(), self.bytes.as_slice());
        let mut picked =
            Vec::with_capacity(bytes.len() / rows * selection.count() * 5 / 4 + STRIDE);
        let mut append = |start: usize, end: usize| match bytes[start..].first_chunk::<STRIDE>() {
            Some(stride) if end - start <= STRIDE => {
                picked.extend_from_slice(stride);
                picked.truncate(picked.len() - STRIDE + (end - start));
            }
            _ => picked.extend_from_slice(&bytes[start..end]),
        };
        let words = selection.words().unwrap_or_default();
        if selection.count() < rows / 64 {
            let end_of = |row| self.ends.get(row) as usize;
            for_each_one(words, |row| {
                append(row.checked_sub(1).map_or(0, end_of), end_of(row))
            });
        } else {
            let ends = self.ends.to_u32(simd, &Selection::all(rows));
            let end_of = |row: usize| ends[row] as usize;
            if selection.count() > rows / 8 * 7 {
                for (first, past) in selection.mask().set_slices() {
                    append(first.checked_sub(1).map_or(0, end_of), end_of(past - 1));
                }
            } else {
                for_each_one(words, |row| {
                    append(row.checked_sub(1).map_or(0, end_of), end_of(row))
                });
            }
        }
        picked
    }

    /// The chosen rows that surely contain the needle, and those that may.
    pub fn search(
        &self,
        simd: Simd,
        symbols: &Symbols,
        needle: &Needle,
        selection: &Selection,
    ) -> [Selection; 2] {
        const WINDOW: usize = 64;
        let (rows, bytes) = (selection.rows(), self.bytes.as_slice());
        let starts = simd.find_pairs(bytes, &needle.tables).into_iter();
        let hits: Vec<_> = starts
            .filter_map(|start| Some((start, needle.follow(symbols, bytes, start as usize)?)))
            .collect();
        if hits.is_empty() {
            return [Selection::none(rows), Selection::none(rows)];
        }
        let ends = self.ends.to_u32(simd, &Selection::all(rows));
        let [mut sure, mut maybe] = [(); 2].map(|()| vec![0u64; rows.div_ceil(64)]);
        let mut first_row = 0;
        for (start, hit) in hits {
            let before = |&end: &u32| end <= start;
            while ends.get(first_row + WINDOW).is_some_and(before) {
                first_row += WINDOW;
            }
            let row = first_row
                + match ends[first_row..].first_chunk::<WINDOW>() {
                    // A search of fixed length unrolls, and takes no branch.
                    Some(window) => window.partition_point(before),
                    None => ends[first_row..].partition_point(before),
                };
            match hit {
                Hit::EndsAt(last) => {
                    sure[row / 64] |= u64::from(last < ends[row] as usize) << (row % 64)
                }
                Hit::Maybe => maybe[row / 64] |= 1 << (row % 64),
            }
        }
        [selection.and(sure), selection.and(maybe)]
    }

    /// # Safety
    ///
    /// The block must be valid for this type, and `nulls` have a bit for each chosen row.
    pub unsafe fn decode(
        &self,
        simd: Simd,
        data_type: &DataType,
        selection: &Selection,
        nulls: Option<NullBuffer>,
    ) -> ArrayRef {
        // SAFETY: `validate` checks the lengths, the size and the UTF-8.
        unsafe { self.join(simd, selection).into_array(data_type, nulls) }
    }
}
