//! The store packs numbers as multiples of a stride above a base, in as few bits as their range
//! needs. Floats are packed as their digits when they are short decimals.

use arrow_schema::DataType;
use hangar_origin::ParquetFile;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::statistics::Statistics;

use super::footer::Leaf;

/// Sorted values get a new base after so many rows.
const GROUP_ROWS: f64 = 1024.0;
/// Indexes of under a bit a value are in runs, which the store keeps in about this much more room.
const RUN_GROWTH: f64 = 2.0;
const MAX_DECIMALS: i32 = 6;

pub(super) fn bytes(leaf: &Leaf<'_>, data_type: &DataType, is_sorted: impl Fn() -> bool) -> f64 {
    let plain_bits = data_type.primitive_width().unwrap_or(8) as f64 * 8.0;
    let index_bits = leaf.index_bytes.map(|bytes| bytes * 8.0 / leaf.present);
    let compressed_bits = leaf.compressed * 8.0 / leaf.present;
    let bits = match range(leaf, data_type) {
        Some(range) => {
            let range = range / stride(leaf.chunk, range, index_bits);
            let packed = if is_sorted() {
                bits_for(range * (GROUP_ROWS / leaf.values).min(1.0))
            } else {
                bits_for(range).max(index_bits.unwrap_or(0.0).floor())
            };
            if packed > 64.0 { plain_bits } else { packed }
        }
        None if data_type.is_floating() => plain_bits,
        None => compressed_bits,
    };
    let packed = leaf.values * bits.min(plain_bits) / 8.0;
    match index_bits {
        Some(bits) if bits < 0.9 => packed.min(leaf.uncompressed * RUN_GROWTH),
        _ => packed,
    }
}

fn bits_for(range: f64) -> f64 {
    (range + 1.0).log2().ceil()
}

fn bounds(chunk: &ColumnChunkMetaData) -> Option<(f64, f64)> {
    let ends = match chunk.statistics()? {
        Statistics::Int32(s) => ((*s.min_opt()?).into(), (*s.max_opt()?).into()),
        Statistics::Int64(s) => (*s.min_opt()? as f64, *s.max_opt()? as f64),
        Statistics::Float(s) => ((*s.min_opt()?).into(), (*s.max_opt()?).into()),
        Statistics::Double(s) => (*s.min_opt()?, *s.max_opt()?),
        s @ (Statistics::FixedLenByteArray(_) | Statistics::ByteArray(_)) => {
            (decimal(s.min_bytes_opt()?)?, decimal(s.max_bytes_opt()?)?)
        }
        _ => return None,
    };
    Some(ends).filter(|(min, max)| min <= max && (max - min).is_finite())
}

/// Reads big-endian two's complement.
fn decimal(bytes: &[u8]) -> Option<f64> {
    let (&first, rest) = bytes.split_first()?;
    Some(rest.iter().fold(f64::from(first as i8), |sum, &byte| {
        sum * 256.0 + f64::from(byte)
    }))
}

/// The distance from the least value to the greatest, in whole units.
fn range(leaf: &Leaf<'_>, data_type: &DataType) -> Option<f64> {
    let (min, max) = bounds(leaf.chunk)?;
    if !data_type.is_floating() {
        return Some(max - min);
    }
    let is_single = *data_type == DataType::Float32;
    // Round bounds such as 0 and 1 can enclose long fractions, which then do not compress.
    let is_noise = leaf.index_bytes.is_none()
        && leaf.compressed / leaf.present > if is_single { 3.8 } else { 7.2 };
    let is_whole = |value: f64, scale: f64| {
        let rounded = (value * scale).round() / scale;
        if is_single {
            rounded as f32 == value as f32
        } else {
            rounded == value
        }
    };
    let mut scales = (0..=MAX_DECIMALS).map(|decimals| 10f64.powi(decimals));
    let scale = scales.find(|&scale| is_whole(min, scale) && is_whole(max, scale))?;
    Some((max - min) * scale).filter(|_| !is_noise || scale > 10.0)
}

/// The power of ten that all values seem to be multiples of, such as whole seconds in microseconds.
fn stride(chunk: &ColumnChunkMetaData, range: f64, index_bits: Option<f64>) -> f64 {
    let Some((min, max)) = bounds(chunk) else {
        return 1.0;
    };
    // Bounds are often round by design, so enough steps must remain for the values that differ.
    let steps = index_bits.map_or(1000.0, |bits| (bits - 1.5).exp2());
    let mut strides = (2..=9).rev().map(|zeros| 10f64.powi(zeros));
    strides
        .find(|stride| min % stride == 0.0 && max % stride == 0.0 && range / stride >= steps)
        .unwrap_or(1.0)
}

/// Whether the writer says that the column is sorted, or its row groups follow each other in order.
pub(super) fn looks_sorted(file: &ParquetFile, row_group: usize, name: &str) -> bool {
    let group = file.metadata().row_groups().get(row_group);
    let declared = group.and_then(|group| {
        let column = usize::try_from(group.sorting_columns()?.first()?.column_idx).ok()?;
        Some(group.columns().get(column)?.column_descr().name() == name)
    });
    let ends = |row_group| bounds(file.column_chunks(row_group, name).first()?);
    let first = row_group.min(file.row_groups().saturating_sub(2));
    let in_order = ends(first)
        .zip(ends(first + 1))
        .map(|(a, b)| a.1 <= b.0 || b.1 <= a.0);
    declared == Some(true) || in_order == Some(true)
}
