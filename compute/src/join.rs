//! Finds the rows of a join's build side that have a key.

use std::ops::Range;

use arrow::array::{Array, ArrayRef};
use arrow::error::{ArrowError, Result};

use crate::keys::{KeyLayout, KeyTable, NO_GROUP};
use crate::lanes::{Lanes, for_each_null, wide, with_lanes};

/// One integer key is looked up by position if its range has at most this many values,
const FREE_PLACES: u64 = 1 << 16;
/// and this many more for each row, which is about the room that a hash table takes.
const PLACES_PER_ROW: u64 = 10;
/// Keys are encoded this many at a time, so that they stay in the processor's cache.
const STEP_ROWS: usize = 8192;

/// The distinct keys of some rows, each with a number, and the rows that have each.
pub struct JoinIndex {
    lookup: Lookup,
    nulls_match: bool,
    /// `rows[starts[key]..starts[key + 1]]` have the key. Both are empty if the key's number is its row.
    starts: Vec<u32>,
    rows: Vec<u32>,
}

enum Lookup {
    /// The last place is for values out of range.
    Direct {
        least: i64,
        ids: Vec<u32>,
    },
    Hashed(KeyTable),
}

impl JoinIndex {
    /// With `nulls_match`, a null equals a null. Otherwise a key with a null matches nothing.
    pub fn new(layout: &KeyLayout, keys: &[ArrayRef], nulls_match: bool) -> Result<Self> {
        let count = keys.first().map_or(0, |key| key.len());
        if count >= NO_GROUP as usize {
            let why = "one side of a join cannot hold more than 4.2 billion rows";
            return Err(ArrowError::MemoryError(why.into()));
        }
        let direct = match keys {
            [key] if !nulls_match => number_directly(key),
            _ => None,
        };
        let (lookup, ids, distinct) = match direct {
            Some(numbered) => numbered,
            None => number_by_hash(layout, keys, count)?,
        };
        let (mut starts, mut rows) = (Vec::new(), Vec::new());
        if !ids.iter().copied().eq(0..count as u32) {
            let keyed = || {
                (0..count as u32)
                    .zip(&ids)
                    .filter(|(_, id)| **id != NO_GROUP)
            };
            starts = vec![0; distinct + 1];
            keyed().for_each(|(_, &id)| starts[id as usize] += 1);
            (1..starts.len()).for_each(|id| starts[id] += starts[id - 1]);
            rows = vec![0; count];
            for row in (0..count).rev().filter(|&row| ids[row] != NO_GROUP) {
                let start = &mut starts[ids[row] as usize];
                *start -= 1;
                rows[*start as usize] = row as u32;
            }
        }
        Ok(Self {
            lookup,
            nulls_match,
            starts,
            rows,
        })
    }

    /// The memory that it holds.
    pub fn bytes(&self) -> usize {
        let lookup = match &self.lookup {
            Lookup::Direct { ids, .. } => size_of_val(&ids[..]),
            Lookup::Hashed(table) => table.bytes(),
        };
        lookup + size_of_val(&self.starts[..]) + size_of_val(&self.rows[..])
    }

    /// The number of each row's key, or [`NO_GROUP`] if no row here has it.
    pub fn find(&self, keys: &[ArrayRef]) -> Result<Vec<u32>> {
        let mut found = match &self.lookup {
            Lookup::Hashed(table) => table.find(&table.layout().encode(keys)?),
            Lookup::Direct { least, ids } => {
                let other = || ArrowError::InvalidArgumentError("the keys differ in type".into());
                let lanes = keys.first().and_then(|key| Lanes::of(key));
                let (least, last) = (*least, ids.len() as u64 - 1);
                with_lanes!(&lanes.ok_or_else(other)?, values => values.iter().map(|&value| {
                    let place = (wide(value) as i64).wrapping_sub(least) as u64;
                    ids[place.min(last) as usize]
                }).collect())
            }
        };
        for key in keys.iter().filter(|_| !self.nulls_match) {
            for_each_null(key, |row| found[row] = NO_GROUP);
        }
        Ok(found)
    }

    /// Whether each key is in one row, which is its number.
    pub fn is_unique(&self) -> bool {
        self.starts.is_empty()
    }

    /// The places of the rows that have a key, for [`Self::row`]. None for [`NO_GROUP`].
    #[inline]
    pub fn places(&self, id: u32) -> Range<u32> {
        match self.starts.get(id as usize..) {
            _ if id == NO_GROUP => 0..0,
            Some(&[start, end, ..]) => start..end,
            _ => id..id + 1,
        }
    }

    /// The row at a place. The rows of one key are in their first order.
    #[inline]
    pub fn row(&self, place: u32) -> u32 {
        self.rows.get(place as usize).copied().unwrap_or(place)
    }
}

/// A way to find keys, the number of each row's key, and how many keys there are.
type Numbered = (Lookup, Vec<u32>, usize);

fn number_directly(key: &ArrayRef) -> Option<Numbered> {
    let lanes = Lanes::of(key)?;
    let (least, greatest) = lanes.bounds()?;
    let span = greatest.abs_diff(least);
    if span > FREE_PLACES + PLACES_PER_ROW * key.len() as u64 {
        return None;
    }
    let (mut ids, mut distinct) = (vec![NO_GROUP; span as usize + 2], 0);
    let nulls = key.nulls();
    let numbers = with_lanes!(&lanes, values => values.iter().enumerate().map(|(row, &value)| {
        if nulls.is_some_and(|nulls| nulls.is_null(row)) {
            return NO_GROUP;
        }
        let id = &mut ids[(wide(value) as i64).abs_diff(least) as usize];
        let is_new = *id == NO_GROUP;
        *id = if is_new { distinct } else { *id };
        distinct += u32::from(is_new);
        *id
    }).collect());
    Some((Lookup::Direct { least, ids }, numbers, distinct as usize))
}

fn number_by_hash(layout: &KeyLayout, keys: &[ArrayRef], count: usize) -> Result<Numbered> {
    let (mut table, mut numbers, mut ids) = (KeyTable::new(layout), Vec::new(), Vec::new());
    table.reserve(count)?;
    for start in (0..count).step_by(STEP_ROWS) {
        let rows = STEP_ROWS.min(count - start);
        let step: Vec<_> = keys.iter().map(|key| key.slice(start, rows)).collect();
        table.insert(&layout.encode(&step)?, 0..rows, &mut ids)?;
        numbers.extend(ids.iter().map(|&id| id as u32));
    }
    table.reserve(0)?;
    let distinct = table.len();
    Ok((Lookup::Hashed(table), numbers, distinct))
}
