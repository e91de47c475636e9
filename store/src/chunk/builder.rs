use arrow::{
    array::{Array, ArrayRef},
    buffer::NullBuffer,
    compute::concat,
    datatypes::DataType,
};
use xxhash_rust::xxh3::xxh3_64;

use super::block::{DICTIONARY, NULL, NUMBERS, PLAIN, TEXT};
use super::profile::Profile;
use super::{CHECKSUM, Chunk, FORMAT_VERSION, HEADER_LEN, MAGIC, Trust};
use crate::base::BLOCK_ROWS;
use crate::base::error::{Result, StoreError};
use crate::base::wire::Writer;
use crate::encoding::dictionary::DictionaryBuilder;
use crate::encoding::native::Native;
use crate::encoding::numbers::NumbersDraft;
use crate::encoding::pack::Packing;
use crate::encoding::symbols::Symbols;
use crate::encoding::text::TextEncoder;
use crate::encoding::{plain, strings};

/// Encodes a column as its rows arrive. It holds the encoded bytes and at most one block of rows.
pub struct ChunkBuilder {
    data_type: DataType,
    out: Writer,
    rows: usize,
    /// The rows of the block that is not yet full.
    pending: Vec<ArrayRef>,
    profile: Option<Profile>,
    dictionary: DictionaryBuilder,
    text: TextEncoder,
    /// Set once rows have been lost to an error, so that a part never passes for the whole.
    failed: bool,
}

impl ChunkBuilder {
    /// Starts a chunk of this type.
    pub fn new(data_type: DataType) -> Self {
        let mut out = Writer::default();
        out.raw(&[0; HEADER_LEN]);
        Self {
            profile: Profile::new(&data_type),
            data_type,
            out,
            rows: 0,
            pending: Vec::new(),
            dictionary: DictionaryBuilder::default(),
            text: TextEncoder::default(),
            failed: false,
        }
    }

    /// Appends rows of the chunk's type. After an error, [`Self::finish`] fails too.
    pub fn push(&mut self, array: &dyn Array) -> Result<()> {
        let pushed = self.try_push(array);
        self.failed |= pushed.is_err();
        pushed
    }

    fn try_push(&mut self, array: &dyn Array) -> Result<()> {
        if array.data_type() != &self.data_type {
            let why = format!(
                "a chunk of {} cannot take rows of {}",
                self.data_type,
                array.data_type()
            );
            return Err(StoreError::InvalidArgument(why));
        }
        let mut taken = 0;
        while taken < array.len() {
            let len = (BLOCK_ROWS - self.rows % BLOCK_ROWS).min(array.len() - taken);
            self.pending.push(array.slice(taken, len));
            taken += len;
            self.rows += len;
            if self.rows.is_multiple_of(BLOCK_ROWS) {
                self.flush()?;
            }
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        let block = match std::mem::take(&mut self.pending).as_slice() {
            [] => return Ok(()),
            [whole] => whole.clone(),
            pieces => concat(&pieces.iter().map(AsRef::as_ref).collect::<Vec<_>>())?,
        };
        let native = Native::of(&self.data_type);
        let has_encoding = native.is_some() || strings::is_bytes(&self.data_type);
        if has_encoding && block.null_count() == block.len() {
            self.out.u8(NULL);
            self.profile.iter_mut().for_each(Profile::add_nulls);
            return Ok(());
        }
        let encoded =
            if let Some((native, keys)) = native.and_then(|n| Some((n, n.narrow_keys(&block)?))) {
                self.write_numbers(&block, native, keys)?
            } else if self.write_dictionary(&block)? {
                true
            } else if let Some(values) = strings::values_of(&block) {
                self.write_text(&block, &values)?
            } else {
                self.profile
                    .iter_mut()
                    .try_for_each(|profile| profile.add_other(&block))?;
                false
            };
        if !encoded {
            self.out.u8(PLAIN);
            plain::write(&block, &mut self.out)?;
        }
        Ok(())
    }

    fn start_block(&mut self, tag: u8, block: &dyn Array) {
        self.out.u8(tag);
        plain::write_nulls(block.nulls(), &mut self.out);
    }

    /// Profiles the block, and writes it if an encoding suits it.
    fn write_numbers(
        &mut self,
        block: &dyn Array,
        native: Native,
        mut keys: Vec<i64>,
    ) -> Result<bool> {
        if let Some(nulls) = block.nulls() {
            fill_nulls(&mut keys, nulls);
        }
        self.profile
            .iter_mut()
            .try_for_each(|profile| profile.add_keys(block, &keys))?;
        let Some(draft) = NumbersDraft::new(native, keys) else {
            return Ok(false);
        };
        self.start_block(NUMBERS, block);
        draft.write(&mut self.out);
        Ok(true)
    }

    /// Profiles the block, and writes it if an encoding suits it.
    fn write_text(&mut self, block: &dyn Array, values: &Vec<&[u8]>) -> Result<bool> {
        self.profile
            .iter_mut()
            .try_for_each(|profile| profile.add_values(block, values))?;
        let total = values.iter().map(|value| value.len()).sum();
        if total > strings::MOST_BYTES {
            return Ok(false);
        }
        self.start_block(TEXT, block);
        self.text.write(values, total, &mut self.out);
        Ok(true)
    }

    /// Profiles and writes the block, if it has strings that suit the dictionary.
    fn write_dictionary(&mut self, block: &dyn Array) -> Result<bool> {
        let Some(value_at) = strings::value_at(block) else {
            return Ok(false);
        };
        let Some(codes) = self.dictionary.encode(block, &value_at) else {
            return Ok(false);
        };
        let (nulls, mut seen) = (block.nulls(), vec![false; self.dictionary.len()]);
        let mut first_rows = Vec::new();
        for (row, &code) in codes.iter().enumerate() {
            if !seen[code as usize] && nulls.is_none_or(|nulls| nulls.is_valid(row)) {
                seen[code as usize] = true;
                first_rows.push(row);
            }
        }
        if let Some(profile) = &mut self.profile {
            profile.add_bytes(block, &value_at, first_rows)?;
        }
        self.start_block(DICTIONARY, block);
        Packing::choose(&codes).write(&mut self.out);
        Ok(true)
    }

    /// Encodes the last block, and seals the chunk.
    pub fn finish(mut self) -> Result<Chunk> {
        if self.failed {
            return Err(StoreError::InvalidArgument(
                "a chunk that lost rows cannot be finished".into(),
            ));
        }
        self.flush()?;
        let Self {
            data_type,
            mut out,
            rows,
            profile,
            dictionary,
            text,
            ..
        } = self;
        let trailer_start = out.len();
        out.text(&serde_json::to_string(&data_type).map_err(StoreError::damaged)?);
        out.u8(profile.as_ref().is_some_and(Profile::is_ascending).into());
        // SAFETY: `push` takes only arrays of this type.
        let dictionary = unsafe { dictionary.finish(&data_type) };
        out.u8(dictionary.is_some().into());
        dictionary
            .iter()
            .try_for_each(|values| plain::write(values, &mut out))?;
        out.u8(text.compressor().is_some().into());
        text.compressor()
            .into_iter()
            .for_each(|compressor| Symbols::write(compressor, &mut out));
        Profile::write(profile.as_ref(), &mut out)?;

        let mut header = Writer::default();
        header.raw(MAGIC);
        header.u32(FORMAT_VERSION);
        header.u64(0);
        header.size(rows);
        header.size(trailer_start);
        let bytes = out.as_mut_slice();
        bytes[..HEADER_LEN].copy_from_slice(header.as_mut_slice());
        let checksum = xxh3_64(&bytes[CHECKSUM.end..]);
        bytes[CHECKSUM].copy_from_slice(&checksum.to_le_bytes());
        Chunk::parse(out.finish(), Trust::Own)
    }
}

/// Gives each null row a neighbour's key, which widens no range and breaks no run.
fn fill_nulls(keys: &mut [i64], nulls: &NullBuffer) {
    let mut last = nulls.valid_indices().next().map_or(0, |row| keys[row]);
    for (key, valid) in keys.iter_mut().zip(nulls) {
        last = if valid { *key } else { last };
        *key = last;
    }
}
