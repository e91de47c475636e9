//! Reads a file's text from its start onwards.

use bytes::{Buf, Bytes};

use super::unpack::{Packing, Unpacker};
use crate::error::{OriginError, Result};
use crate::stores::access::{Stores, blocking};
use crate::stores::counters::Purpose;
use crate::stores::version::FileRef;

/// How much of a compressed file is read at a time, and how much text is passed over at a time.
const STRIDE: usize = 2 << 20;

/// After an error, or a call that was cancelled, it must be dropped.
pub(crate) struct Reader {
    file: FileRef,
    packing: Packing,
    purpose: Purpose,
    unpacker: Option<Unpacker>,
    /// The text from `position` on that is at hand.
    window: Bytes,
    position: u64,
    /// How many bytes have been read from the origin.
    pub fetched: u64,
}

impl Reader {
    pub fn new(file: &FileRef, packing: &Packing, purpose: Purpose) -> Self {
        Self {
            file: file.clone(),
            packing: packing.clone(),
            purpose,
            unpacker: None,
            window: Bytes::new(),
            position: 0,
            fetched: 0,
        }
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    /// The next `want` bytes. There are fewer only at the end of the text.
    pub async fn peek(&mut self, stores: &Stores, want: usize) -> Result<Bytes> {
        if !self.packing.is_plain() {
            self.unpack(stores, want).await?;
        } else if self.window.len() < want
            && self.position + (self.window.len() as u64) < self.file.size
        {
            // What was at hand is a part of a record, and costs less to read again than to join.
            self.window = self.read(stores, self.position, want).await?;
        }
        Ok(self.window.slice(..want.min(self.window.len())))
    }

    /// Passes over `count` bytes that have been peeked at.
    pub fn advance(&mut self, count: usize) {
        self.window.advance(count);
        self.position += count as u64;
        if self.window.len() < STRIDE / 8 {
            // A short rest must not keep a large buffer alive.
            self.window = Bytes::copy_from_slice(&self.window);
        }
    }

    /// Moves on to `position`, or to the end if that comes first.
    pub async fn seek(&mut self, stores: &Stores, position: u64) -> Result<()> {
        if self.packing.is_plain() {
            (self.position, self.window) = (position, Bytes::new());
        }
        while self.position < position {
            let step = (position - self.position).min(STRIDE as u64) as usize;
            match self.peek(stores, step).await?.len() {
                0 => break,
                count => self.advance(count),
            }
        }
        Ok(())
    }

    async fn read(&mut self, stores: &Stores, start: u64, count: usize) -> Result<Bytes> {
        let range = start..self.file.size.min(start + count as u64);
        if range.is_empty() {
            return Ok(Bytes::new());
        }
        let (mut parts, fetched) = stores.read(&self.file, &[range], self.purpose).await?;
        self.fetched += fetched;
        Ok(parts.pop().unwrap_or_default())
    }

    async fn unpack(&mut self, stores: &Stores, want: usize) -> Result<()> {
        if self.window.len() >= want || self.unpacker.as_ref().is_some_and(|it| it.has_ended) {
            return Ok(());
        }
        let url = self.file.url.clone();
        let failed = |error| OriginError::invalid_text(&url, format!("when decompressed, {error}"));
        let mut unpacker = match self.unpacker.take() {
            Some(unpacker) => unpacker,
            None => Unpacker::new(&self.packing, self.file.size).map_err(failed)?,
        };
        let mut text = self.window.to_vec();
        while text.len() < want && !unpacker.has_ended {
            if unpacker.is_hungry() {
                let bytes = self.read(stores, self.fetched, STRIDE).await?;
                unpacker.feed(bytes, self.fetched >= self.file.size);
            }
            let pull = move || Ok((unpacker.pull(&mut text, want), unpacker, text));
            let pulled;
            (pulled, unpacker, text) = blocking(&url, pull).await?;
            pulled.map_err(failed)?;
        }
        (self.unpacker, self.window) = (Some(unpacker), text.into());
        Ok(())
    }
}
