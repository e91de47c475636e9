//! Has the parquet crate parse two kinds of footer that it refuses and other readers take.
//!
//! - It counts row groups in 16 bits, so it is given at most that many at a time.
//! - Dremio put a list in a column's field 15, which later became the Bloom filter's length.

use parquet::errors::Result;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};

use super::thrift::{I32, LIST, ROW_GROUPS_FIELD, STRUCT, Thrift};

const MAX_ROW_GROUPS: usize = 1 << 15;

/// From a row group to its columns, and from a column to its metadata.
const PATH_TO_COLUMN: [(i64, u8); 2] = [(1, LIST), (3, STRUCT)];
const BLOOM_LENGTH_FIELD: i64 = 15;

pub(super) fn decode(footer: &[u8]) -> Result<ParquetMetaData> {
    ParquetMetaDataReader::decode_metadata(footer)
        .or_else(|refusal| decode_in_parts(footer).ok_or(refusal))
}

fn decode_in_parts(footer: &[u8]) -> Option<ParquetMetaData> {
    let at = |rest: &Thrift| footer.len() - rest.0.len();
    let (mut rest, mut id) = (Thrift(footer), 0);
    loop {
        match rest.field(&mut id)?? {
            LIST if id == ROW_GROUPS_FIELD => break,
            kind => rest.skip(kind, 0)?,
        }
    }
    let before = &footer[..at(&rest)];
    let (count, _) = rest.list()?;
    let (mut starts, mut misfits) = (vec![at(&rest)], Vec::new());
    for _ in 0..count {
        find_misfits(&mut rest, &PATH_TO_COLUMN, &mut misfits)?;
        starts.push(at(&rest));
    }
    let mut mended = footer.to_vec();
    for unread in misfits {
        // The field's number is now further on, where the crate knows none and so skips it.
        mended[footer.len() - unread] |= 0xf0;
    }

    let (mut file, mut groups) = (None, Vec::new());
    for first in (0..starts.len() - 1).step_by(MAX_ROW_GROUPS) {
        let count = MAX_ROW_GROUPS.min(starts.len() - 1 - first);
        let mut part = [before, &[0xf0 | STRUCT]].concat();
        // The list's length, seven bits to a byte.
        part.extend([count | 0x80, (count >> 7) | 0x80, count >> 14].map(|bits| bits as u8));
        part.extend(&mended[starts[first]..starts[first + count]]);
        part.extend(rest.0);
        let decoded = ParquetMetaDataReader::decode_metadata(&part).ok()?;
        file.get_or_insert_with(|| decoded.file_metadata().clone());
        groups.extend(decoded.into_builder().take_row_groups());
    }
    Some(ParquetMetaData::new(file?, groups))
}

/// Passes over one struct, and notes how far from the end each misfit below `path` begins.
fn find_misfits(rest: &mut Thrift, path: &[(i64, u8)], misfits: &mut Vec<usize>) -> Option<()> {
    let mut id = 0;
    loop {
        let (unread, has_delta) = (rest.0.len(), rest.0.first()? >> 4 != 0);
        let Some(kind) = rest.field(&mut id)? else {
            return Some(());
        };
        match path {
            [step, below @ ..] if *step == (id, kind) => {
                let count = if kind == LIST { rest.list()?.0 } else { 1 };
                (0..count).try_for_each(|_| find_misfits(rest, below, misfits))?;
            }
            _ => {
                if path.is_empty() && id == BLOOM_LENGTH_FIELD && kind != I32 && has_delta {
                    misfits.push(unread);
                }
                rest.skip(kind, 0)?;
            }
        }
    }
}
