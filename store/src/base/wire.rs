//! Little-endian fields and aligned buffers, as chunks and segments lay them out.

use arrow::{
    buffer::{Buffer, MutableBuffer, ScalarBuffer},
    datatypes::ArrowNativeType,
};
use bytes::Bytes;

use super::error::{Result, StoreError, ensure};

/// Chunks start on a multiple of this, in memory and in files.
pub(crate) const ALIGNMENT: usize = 64;

/// Short buffers get only the alignment that Arrow needs, which keeps small chunks small.
fn alignment_for(len: usize) -> usize {
    if len >= 256 { ALIGNMENT } else { 16 }
}

#[derive(Default)]
pub(crate) struct Writer(MutableBuffer);

impl Writer {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn as_mut_slice(&mut self) -> &mut [u8] {
        self.0.as_slice_mut()
    }

    pub fn raw(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    pub fn u8(&mut self, value: u8) {
        self.raw(&[value]);
    }

    pub fn u32(&mut self, value: u32) {
        self.raw(&value.to_le_bytes());
    }

    pub fn u64(&mut self, value: u64) {
        self.raw(&value.to_le_bytes());
    }

    pub fn size(&mut self, value: usize) {
        self.u64(value as u64);
    }

    pub fn text(&mut self, text: &str) {
        self.size(text.len());
        self.raw(text.as_bytes());
    }

    pub fn buffer<T: ArrowNativeType>(&mut self, values: &[T]) {
        let len = size_of_val(values);
        self.size(len);
        self.0
            .resize(self.len().next_multiple_of(alignment_for(len)), 0);
        self.0.extend_from_slice(values);
    }

    /// The bytes, aligned to [`ALIGNMENT`].
    pub fn finish(mut self) -> Bytes {
        self.0.shrink_to_fit();
        Bytes::from_owner(Aligned(self.0.into()))
    }
}

struct Aligned(Buffer);

impl AsRef<[u8]> for Aligned {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

/// Copies `bytes` to the heap, aligned to [`ALIGNMENT`].
pub(crate) fn aligned_copy(bytes: &[u8]) -> Bytes {
    let mut copy = Writer(MutableBuffer::new(bytes.len()));
    copy.raw(bytes);
    copy.finish()
}

/// Reads untrusted bytes. Nothing is copied, and every length is checked.
pub(crate) struct Reader<'a> {
    bytes: &'a Bytes,
    position: usize,
}

impl<'a> Reader<'a> {
    pub fn at(bytes: &'a Bytes, position: usize) -> Self {
        Self { bytes, position }
    }

    pub fn position(&self) -> usize {
        self.position
    }

    pub fn raw(&mut self, len: usize) -> Result<&'a [u8]> {
        let field = self
            .bytes
            .get(self.position..)
            .and_then(|rest| rest.get(..len));
        let field = field.ok_or_else(|| StoreError::damaged("it ends too early"))?;
        self.position += len;
        Ok(field)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        self.raw(N)?.try_into().map_err(StoreError::damaged)
    }

    pub fn u8(&mut self) -> Result<u8> {
        self.array().map(u8::from_le_bytes)
    }

    pub fn flag(&mut self) -> Result<bool> {
        Ok(self.u8()? != 0)
    }

    pub fn u32(&mut self) -> Result<u32> {
        self.array().map(u32::from_le_bytes)
    }

    pub fn u64(&mut self) -> Result<u64> {
        self.array().map(u64::from_le_bytes)
    }

    pub fn size(&mut self) -> Result<usize> {
        usize::try_from(self.u64()?).map_err(StoreError::damaged)
    }

    pub fn text(&mut self) -> Result<&'a str> {
        let len = self.size()?;
        std::str::from_utf8(self.raw(len)?).map_err(StoreError::damaged)
    }

    /// Each buffer is its own allocation to Arrow, so that memory accounting sees its size and
    /// not the whole chunk's. It keeps the chunk's bytes alive all the same.
    pub fn buffer(&mut self) -> Result<Buffer> {
        let len = self.size()?;
        self.position = self.position.next_multiple_of(alignment_for(len));
        let field = self.raw(len)?;
        if field.is_empty() {
            return Ok(MutableBuffer::new(0).into());
        }
        Ok(self.bytes.slice_ref(field).into())
    }

    pub fn values<T: ArrowNativeType>(&mut self) -> Result<ScalarBuffer<T>> {
        let buffer = self.buffer()?;
        ensure(
            buffer.len().is_multiple_of(size_of::<T>()),
            "a buffer ends inside a value",
        )?;
        Ok(buffer.into())
    }

    /// Checks the magic bytes and the format version that start a chunk or a segment.
    pub fn format(&mut self, what: &'static str, magic: &[u8], supported: u32) -> Result<()> {
        if self.raw(magic.len())? != magic {
            return Err(StoreError::damaged(format!(
                "it does not start as a {what} does"
            )));
        }
        match self.u32()? {
            found if found > supported => Err(StoreError::NewerFormat {
                what,
                found,
                supported,
            }),
            found => ensure(found == supported, "its format version is unknown"),
        }
    }
}
