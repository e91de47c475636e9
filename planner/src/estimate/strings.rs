//! The store keeps strings that repeat in a dictionary, and compresses the others with FSST.

use parquet::basic::Compression;

use super::footer::{LENGTH_PREFIX, Leaf};

const MAX_DICTIONARY_VALUES: f64 = 65_536.0;
/// With more distinct values than this part of the rows, the store gives up on a dictionary.
const MAX_DISTINCT_SHARE: f64 = 0.5;
/// What a dictionary entry takes beyond Parquet's: an Arrow view in place of a length.
const VIEW_GROWTH: f64 = 12.0;
/// The packed length and end of each compressed string.
const BYTES_PER_STRING: f64 = 2.5;
const SYMBOL_TABLE_BYTES: f64 = 2304.0;
/// FSST's symbols are at most eight bytes, so it gains less than other codecs on long repeats.
const BEST_RATIO: f64 = 0.3;
/// Text that compresses worse than this is stored as it is.
const WORST_RATIO: f64 = 0.8;

pub(super) fn bytes(leaf: &Leaf<'_>) -> f64 {
    let text = leaf.text_bytes();
    if let Some(index_bytes) = leaf.index_bytes {
        let dictionary = (leaf.uncompressed - index_bytes).max(0.0);
        let distinct = dictionary / (text / leaf.present + LENGTH_PREFIX);
        if distinct <= MAX_DICTIONARY_VALUES.min(leaf.present * MAX_DISTINCT_SHARE) {
            return leaf.uncompressed + distinct * VIEW_GROWTH;
        }
    }
    let index_bytes = leaf.index_bytes.unwrap_or(0.0);
    let codec_ratio = (leaf.compressed - index_bytes) / (leaf.uncompressed - index_bytes).max(1.0);
    let ratio = match leaf.chunk.compression() {
        Compression::UNCOMPRESSED => 0.5,
        // These code bytes by frequency as well, which FSST does not.
        Compression::ZSTD(_) | Compression::GZIP(_) | Compression::BROTLI(_) => codec_ratio * 1.3,
        _ => codec_ratio * 0.85,
    };
    let stored = if ratio > WORST_RATIO {
        text
    } else {
        text * ratio.max(BEST_RATIO)
    };
    (stored + SYMBOL_TABLE_BYTES).min(text) + leaf.values * BYTES_PER_STRING
}
