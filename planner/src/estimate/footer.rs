//! What a footer tells of one Parquet column chunk.

use parquet::basic::{Encoding, Type};
use parquet::file::metadata::ColumnChunkMetaData;

/// What Parquet's plain encoding puts before each string.
pub(super) const LENGTH_PREFIX: f64 = 4.0;

pub(super) struct Leaf<'a> {
    pub chunk: &'a ColumnChunkMetaData,
    /// Values with and without the nulls.
    pub values: f64,
    pub present: f64,
    pub compressed: f64,
    pub uncompressed: f64,
    /// When every value comes from a dictionary, the bytes of the indexes into it.
    pub index_bytes: Option<f64>,
}

impl<'a> Leaf<'a> {
    pub fn new(chunk: &'a ColumnChunkMetaData) -> Self {
        let values = chunk.num_values().max(1) as f64;
        let nulls = chunk
            .statistics()
            .and_then(|statistics| statistics.null_count_opt());
        let present = (values - nulls.unwrap_or(0) as f64).max(0.0);
        let compressed = chunk.compressed_size().max(1) as f64;

        let is_index = |encoding| {
            matches!(
                encoding,
                Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY
            )
        };
        let dictionary = chunk.dictionary_page_offset().filter(|&start| start > 0);
        let dictionary = dictionary.map(|start| chunk.data_page_offset() as f64 - start as f64);
        let index_bytes = dictionary.map(|bytes| (compressed - bytes).clamp(0.0, compressed));
        let only_indexes = match chunk.page_encoding_stats_mask() {
            Some(pages) => pages.encodings().all(is_index),
            // No dictionary needs indexes this wide, so such pages hold values.
            None => index_bytes.is_some_and(|bytes| bytes * 8.0 / values < 20.0),
        };
        Self {
            chunk,
            values,
            present,
            compressed,
            uncompressed: chunk.uncompressed_size().max(1) as f64,
            index_bytes: index_bytes.filter(|_| only_indexes),
        }
    }

    /// The total length of the strings.
    pub fn text_bytes(&self) -> f64 {
        if let Some(bytes) = self.chunk.unencoded_byte_array_data_bytes() {
            return bytes.max(0) as f64;
        }
        let stored = self.uncompressed - self.index_bytes.unwrap_or(0.0);
        let stored = (stored - LENGTH_PREFIX * self.present)
            .max(stored / 4.0)
            .max(0.0);
        let bounds = self
            .chunk
            .statistics()
            .filter(|_| self.index_bytes.is_some());
        let ends = bounds.and_then(|bounds| bounds.min_bytes_opt().zip(bounds.max_bytes_opt()));
        // A dictionary hides how often values repeat; the two that the footer quotes are a sample.
        ends.map_or(stored, |(min, max)| {
            stored.max((min.len() + max.len()) as f64 / 2.0 * self.present)
        })
    }

    /// The size of this leaf as plain Arrow, with the offsets and validity of what encloses it.
    pub fn plain_bytes(&self, rows: f64) -> f64 {
        let column = self.chunk.column_descr();
        let values = match self.chunk.column_type() {
            Type::BOOLEAN => self.values / 8.0,
            Type::INT32 | Type::FLOAT => self.values * 4.0,
            Type::INT64 | Type::INT96 | Type::DOUBLE => self.values * 8.0,
            Type::FIXED_LEN_BYTE_ARRAY => self.values * f64::from(column.type_length().max(0)),
            Type::BYTE_ARRAY => self.values * 4.0 + self.text_bytes(),
        };
        values + self.values / 8.0 + rows * 4.0 * f64::from(column.max_rep_level().max(0))
    }
}
