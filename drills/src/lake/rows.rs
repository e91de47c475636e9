//! The rows of each file, as a function of which file it is and how often it was overwritten.

use std::sync::Arc;

use anyhow::Result;
use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};

pub const COLUMNS: usize = 7;
pub const KINDS: i64 = 40;
pub const IDS_PER_PART: i64 = 1_000_000;

/// One generation of one file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Content {
    pub table: usize,
    pub part: usize,
    pub generation: u32,
    pub rows: usize,
}

#[derive(Clone, Copy)]
pub struct Row {
    pub part: i64,
    pub generation: i64,
    pub id: i64,
    /// No two rows share one, as far as chance goes.
    pub a: i64,
}

impl Row {
    pub fn kind(self) -> i64 {
        (self.a >> 10) % KINDS
    }

    pub fn price(self) -> Option<i64> {
        Some((self.a >> 20) % 10_000).filter(|price| price % 11 != 0)
    }

    pub fn note(self) -> String {
        format!("parcel {} to dock {}", self.a >> 42, self.kind())
    }
}

impl Content {
    /// Every seventh generation is a deletion. A table always keeps its first file.
    pub fn exists(self) -> bool {
        self.part == 0 || self.generation % 7 != 6
    }

    pub fn rows(self) -> impl Iterator<Item = Row> {
        let (part, generation) = (self.part as i64, i64::from(self.generation));
        let count = if self.exists() { self.rows as i64 } else { 0 };
        (0..count).map(move |index| {
            let id = part * IDS_PER_PART + index;
            let seed = (generation as u64) << 8 | self.table as u64;
            let hash = xxhash_rust::xxh3::xxh3_64_with_seed(&id.to_le_bytes(), seed);
            Row {
                part,
                generation,
                id,
                a: (hash >> 2) as i64,
            }
        })
    }

    pub fn batch(self) -> Result<RecordBatch> {
        let rows: Vec<Row> = self.rows().collect();
        let numbers = |value: fn(Row) -> Option<i64>| -> ArrayRef {
            Arc::new(Int64Array::from_iter(rows.iter().copied().map(value)))
        };
        let notes = StringArray::from_iter_values(rows.iter().map(|row| row.note()));
        let columns: [_; COLUMNS] = [
            ("part", numbers(|row| Some(row.part)), false),
            ("generation", numbers(|row| Some(row.generation)), false),
            ("id", numbers(|row| Some(row.id)), false),
            ("a", numbers(|row| Some(row.a)), false),
            ("kind", numbers(|row| Some(row.kind())), false),
            ("price", numbers(Row::price), true),
            ("note", Arc::new(notes) as ArrayRef, false),
        ];
        Ok(RecordBatch::try_from_iter_with_nullable(columns)?)
    }
}

pub fn family(kind: i64) -> i64 {
    kind * 7 % 9
}

/// The table `kinds`, which never changes.
pub fn kinds() -> Result<RecordBatch> {
    let column = |value: fn(i64) -> i64| -> ArrayRef {
        Arc::new(Int64Array::from_iter_values((0..KINDS).map(value)))
    };
    let columns = [("kind", column(|kind| kind)), ("family", column(family))];
    Ok(RecordBatch::try_from_iter(columns)?)
}
