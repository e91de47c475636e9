use std::sync::Arc;

use crate::base::error::{Result, StoreError};
use crate::base::key::{ChunkKey, Class, FileKey};
use crate::base::wire::{ALIGNMENT, Reader, Writer};
use crate::chunk::Chunk;

/// What a segment's directory says about one chunk.
pub(crate) struct Record {
    pub key: ChunkKey,
    pub table: Arc<str>,
    pub encoding: Arc<str>,
    pub rows: u64,
    pub created_micros: u64,
    /// The chunk's own checksum, which ties its bytes to this key.
    pub checksum: u64,
    pub len: usize,
    /// The bytes that the record and the chunk take in a segment.
    pub footprint: u64,
}

fn footprint(record_len: usize, chunk_len: usize) -> u64 {
    (chunk_len.div_ceil(ALIGNMENT) as u64)
        .saturating_mul(ALIGNMENT as u64)
        .saturating_add(record_len as u64)
}

impl Record {
    pub fn new(key: ChunkKey, table: &Arc<str>, chunk: &Chunk, created_micros: u64) -> Self {
        let mut record = Self {
            key,
            table: Arc::clone(table),
            encoding: chunk.encoding().into(),
            rows: chunk.rows() as u64,
            created_micros,
            checksum: chunk.checksum(),
            len: chunk.byte_len(),
            footprint: 0,
        };
        let mut written = Writer::default();
        record.write(Class::OnRead, &mut written);
        record.footprint = footprint(written.len(), record.len);
        record
    }

    pub fn write(&self, class: Class, out: &mut Writer) {
        let key = &self.key;
        // A type always serializes; its chunk could not have been built otherwise.
        let data_type = serde_json::to_string(&key.data_type).unwrap_or_default();
        for text in [
            &*self.table,
            &key.file.url,
            &key.file.version,
            &key.column,
            &self.encoding,
            &data_type,
        ] {
            out.text(text);
        }
        out.u32(key.row_group);
        out.u8((class == Class::Planned).into());
        out.u64(self.rows);
        out.u64(self.created_micros);
        out.u64(self.checksum);
        out.size(self.len);
    }

    /// Texts that equal those of the `previous` record share its memory.
    pub fn read(reader: &mut Reader, previous: Option<&Self>) -> Result<(Self, Class)> {
        let start = reader.position();
        let mut text = |field: fn(&Self) -> &Arc<str>| {
            let text = reader.text()?;
            let same = previous.map(field).filter(|same| ***same == *text);
            Ok::<_, StoreError>(same.map_or_else(|| text.into(), Arc::clone))
        };
        let table = text(|record| &record.table)?;
        let url = text(|record| &record.key.file.url)?;
        let version = text(|record| &record.key.file.version)?;
        let column = text(|record| &record.key.column)?;
        let encoding = text(|record| &record.encoding)?;
        let data_type = serde_json::from_str(reader.text()?).map_err(StoreError::damaged)?;
        let key = ChunkKey {
            file: FileKey { url, version },
            row_group: reader.u32()?,
            column,
            data_type,
        };
        let class = if reader.flag()? {
            Class::Planned
        } else {
            Class::OnRead
        };
        let (rows, created_micros, checksum) = (reader.u64()?, reader.u64()?, reader.u64()?);
        let len = reader.size()?;
        let footprint = footprint(reader.position() - start, len);
        Ok((
            Self {
                key,
                table,
                encoding,
                rows,
                created_micros,
                checksum,
                len,
                footprint,
            },
            class,
        ))
    }
}
