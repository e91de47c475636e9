//! The store keeps strings that repeat in a dictionary, and compresses the others with FSST.

use parquet::basic::Compression;

use super::BLOCK_ROWS;
use super::footer::{LENGTH_PREFIX, Leaf};

const MAX_DICTIONARY_VALUES: f64 = 65_536.0;
/// The part of a block that may be new to the dictionary falls by this factor, down to a floor.
const NOVELTY_DECAY: f64 = 0.85;
const NOVELTY_FLOOR: f64 = 0.25;
/// What a dictionary entry takes beyond Parquet's: an Arrow view in place of a length.
const VIEW_GROWTH: f64 = 12.0;
/// The packed length and end of each compressed string.
const BYTES_PER_STRING: f64 = 2.5;
const SYMBOL_TABLE_BYTES: f64 = 2304.0;
/// FSST's symbols are at most eight bytes, so it gains less than other codecs on long repeats.
const BEST_RATIO: f64 = 0.3;
/// Text that compresses worse than this is stored as it is.
const WORST_RATIO: f64 = 0.8;
/// Hashes and UUIDs defeat codecs that look for repeats, but FSST pairs their digits.
const HEX_RATIO: f64 = 0.55;

pub(super) fn bytes(leaf: &Leaf<'_>) -> f64 {
    let text = leaf.text_bytes();
    if let Some(index_bytes) = leaf.index_bytes {
        let dictionary = (leaf.uncompressed - index_bytes).max(0.0);
        let distinct = dictionary / (text / leaf.present + LENGTH_PREFIX);
        if distinct <= dictionary_limit(leaf.values).min(leaf.present * NOVELTY_DECAY) {
            // Indexes that compress well make the dictionary look larger than they can address.
            let distinct = distinct.min((leaf.uncompressed * 8.0 / leaf.present + 1.0).exp2());
            return leaf.uncompressed + distinct * VIEW_GROWTH;
        }
    }
    let index_bytes = leaf.index_bytes.unwrap_or(0.0);
    let codec_ratio = (leaf.compressed - index_bytes) / (leaf.uncompressed - index_bytes).max(1.0);
    let ratio = match leaf.chunk.compression() {
        _ if codec_ratio > 0.45 && looks_hexadecimal(leaf) => HEX_RATIO,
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
    // Long stretches of nulls are kept as runs.
    let positions = leaf.values.min(leaf.present * 4.0) * BYTES_PER_STRING;
    (stored + SYMBOL_TABLE_BYTES).min(text) + positions
}

/// The most distinct values for which the store keeps a dictionary through so many rows.
fn dictionary_limit(rows: f64) -> f64 {
    let blocks = (rows / BLOCK_ROWS).ceil().min(32.0) as i32;
    let shares = (1..=blocks).map(|block| NOVELTY_DECAY.powi(block).max(NOVELTY_FLOOR));
    (shares.sum::<f64>() * BLOCK_ROWS).min(MAX_DICTIONARY_VALUES)
}

fn looks_hexadecimal(leaf: &Leaf<'_>) -> bool {
    let is_hex = |bound: Option<&[u8]>| {
        bound.is_some_and(|bytes| {
            bytes.len() >= 16
                && bytes
                    .iter()
                    .all(|&byte| byte.is_ascii_hexdigit() || byte == b'-')
        })
    };
    leaf.chunk
        .statistics()
        .is_some_and(|s| is_hex(s.min_bytes_opt()) && is_hex(s.max_bytes_opt()))
}
