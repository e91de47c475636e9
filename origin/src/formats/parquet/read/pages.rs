//! Hands fetched column chunks to the parquet crate's decoder.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::buf::Reader;
use bytes::{Buf, Bytes};
use parquet::arrow::arrow_reader::RowGroups;
use parquet::column::page::{PageIterator, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;

/// One Parquet column chunk, addressed by offsets in its file.
pub(super) struct FetchedChunk {
    pub start: u64,
    pub bytes: Bytes,
}

impl FetchedChunk {
    fn slice(&self, start: u64, length: Option<usize>) -> Result<Bytes> {
        let within = || {
            let from = usize::try_from(start.checked_sub(self.start)?).ok()?;
            let to = length.map_or(Some(self.bytes.len()), |length| from.checked_add(length))?;
            (from <= to && to <= self.bytes.len()).then(|| self.bytes.slice(from..to))
        };
        within().ok_or_else(|| ParquetError::EOF("a page lies outside its column chunk".into()))
    }
}

impl Length for FetchedChunk {
    fn len(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }
}

impl ChunkReader for FetchedChunk {
    type T = Reader<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        Ok(self.slice(start, None)?.reader())
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        self.slice(start, Some(length))
    }
}

/// The fetched chunks of one row group, by leaf column.
#[derive(Clone)]
pub(super) struct Pages {
    pub metadata: Arc<ParquetMetaData>,
    pub row_group: usize,
    pub rows: usize,
    pub chunks: HashMap<usize, Arc<FetchedChunk>>,
}

impl RowGroups for Pages {
    fn num_rows(&self) -> usize {
        self.rows
    }

    fn column_chunks(&self, leaf: usize) -> Result<Box<dyn PageIterator>> {
        let bytes = (self.chunks.get(&leaf))
            .ok_or_else(|| ParquetError::General(format!("column {leaf} was not fetched")))?;
        let mut chunk = self.metadata.row_group(self.row_group).column(leaf).clone();
        if chunk.dictionary_page_offset() == Some(0) {
            chunk = chunk
                .into_builder()
                .set_dictionary_page_offset(None)
                .build()?;
        }
        let pages = SerializedPageReader::new(bytes.clone(), &chunk, self.rows, None)?;
        Ok(Box::new(OneChunk(Some(Box::new(pages)))))
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(std::iter::once(self.metadata.row_group(self.row_group)))
    }

    fn metadata(&self) -> &ParquetMetaData {
        &self.metadata
    }
}

struct OneChunk(Option<Box<dyn PageReader>>);

impl Iterator for OneChunk {
    type Item = Result<Box<dyn PageReader>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.take().map(Ok)
    }
}

impl PageIterator for OneChunk {}
