//! A hash table from encoded keys to their numbers.
//!
//! A batch is looked up in two passes. The first compares words, and the second the bytes of long strings.

use std::ops::Range;

use arrow::array::{Array, ArrayRef, StringViewBuilder};
use arrow::error::ArrowError;
use hangar_store::{Simd, prefetch};

use super::NO_GROUP;
use super::layout::{KeyLayout, KeyRows, LONGEST_INLINE, hash_of, with_width};
use super::slots::{STRETCH, Slots, missing, move_slots, ones, slot_of};
use super::words::Words;

const MOST_SLOTS: usize = 1 << 32;

type Result<T, E = ArrowError> = std::result::Result<T, E>;

pub(crate) struct KeyTable {
    layout: KeyLayout,
    count: usize,
    /// A power of two.
    slots: Words,
    /// Those of each key in turn.
    words: Words,
    /// Reaches only as far as the last key that has a null.
    nulls: Vec<u64>,
    strings: Vec<StringViewBuilder>,
}

impl KeyTable {
    pub(crate) fn new(layout: &KeyLayout) -> Self {
        Self {
            layout: layout.clone(),
            count: 0,
            slots: Words::zeroed(2),
            words: Words::zeroed(layout.width),
            nulls: Vec::new(),
            strings: Vec::from_iter((0..layout.strings()).map(|_| StringViewBuilder::new())),
        }
    }

    pub(crate) fn layout(&self) -> &KeyLayout {
        &self.layout
    }

    pub(crate) fn len(&self) -> usize {
        self.count
    }

    pub(crate) fn bytes(&self) -> usize {
        let words = self.slots.len() + self.words.len() + self.nulls.capacity();
        let strings = self.strings.iter().map(StringViewBuilder::allocated_size);
        words * size_of::<u64>() + strings.sum::<usize>()
    }

    /// Makes room for this many more keys.
    pub(crate) fn reserve(&mut self, more: usize) -> Result<()> {
        let keys = self.count + more;
        // Where it costs little, most slots are left free, so that nearly all keys are in their first.
        let wanted = (keys * 8 / 5 + 2)
            .max((4 * self.count).min(1 << 15))
            .next_power_of_two();
        if wanted > MOST_SLOTS {
            let why = "one hash table cannot hold more than 2.6 billion keys";
            return Err(ArrowError::MemoryError(why.into()));
        }
        if wanted > self.slots.len() {
            let old = std::mem::replace(&mut self.slots, Words::zeroed(wanted));
            move_slots(&old, &mut self.slots);
        }
        Ok(())
    }

    /// Sets `ids` to the number of each row's key, adding the keys that are new.
    pub(crate) fn insert(
        &mut self,
        keys: &KeyRows,
        rows: Range<usize>,
        ids: &mut Vec<usize>,
    ) -> Result<()> {
        self.reserve(rows.len())?;
        ids.clear();
        let (width, known, mut new_rows) = (self.layout.width, self.count, Vec::new());
        Simd::best().run(
            #[inline(always)]
            || {
                with_width!(width => {
                    for start in rows.clone().step_by(STRETCH) {
                        let found = &mut [0; STRETCH][..STRETCH.min(rows.end - start)];
                        self.parts(width).guess(keys, start..start + found.len(), found);
                        self.add_missing(keys, start, found, width, &mut new_rows);
                        ids.extend(found.iter().map(|&id| id as usize));
                    }
                })
            },
        );
        self.add_strings(keys, &new_rows)?;
        let is_new = |row, id: usize| id >= known && new_rows[id - known] == row;
        for row in self.collisions(keys, rows.start, ids, is_new) {
            ids[row - rows.start] = match self.search_past_collision(keys, row) {
                Ok(id) => id,
                Err((place, key)) => {
                    self.add_strings(keys, &[row])?;
                    let (id, nulls) = (self.count, keys.nulls_of(row));
                    self.words.grow(id * width, (id + 1) * width);
                    self.words[id * width..][..width].copy_from_slice(&key);
                    self.slots[place] = slot_of(hash_of(&key, nulls), id);
                    note_nulls(&mut self.nulls, id, nulls);
                    self.count += 1;
                    id
                }
            };
        }
        Ok(())
    }

    /// Searches for the keys of a stretch of rows that have no number in `ids`, and adds the new ones.
    #[inline(always)]
    fn add_missing(
        &mut self,
        keys: &KeyRows,
        start: usize,
        ids: &mut [u32],
        width: usize,
        new_rows: &mut Vec<usize>,
    ) {
        let (missing, mut count) = (missing(ids), self.count);
        (self.words).grow(
            count * width,
            (count + missing.count_ones() as usize) * width,
        );
        let (slots, words) = (&mut *self.slots, &mut *self.words);
        for row in ones(missing).map(|index| start + index) {
            let key = &keys.words[row * width..][..width];
            let (hash, nulls) = (keys.hashes[row], keys.nulls_of(row));
            let table = Slots {
                slots,
                words,
                nulls: &self.nulls,
                width,
            };
            ids[row - start] = match table.search(key, hash, nulls) {
                Ok(id) => id as u32,
                Err(place) => {
                    slots[place] = slot_of(hash, count);
                    words[count * width..][..width].copy_from_slice(key);
                    note_nulls(&mut self.nulls, count, nulls);
                    if !self.strings.is_empty() {
                        new_rows.push(row);
                    }
                    count += 1;
                    count as u32 - 1
                }
            };
        }
        self.count = count;
    }

    /// The number of each row's key, or [`NO_GROUP`].
    pub(crate) fn find(&self, keys: &KeyRows) -> Vec<u32> {
        let (width, mut ids) = (self.layout.width, vec![0; keys.rows()]);
        Simd::best().run(#[inline(always)] || with_width!(width => {
            let table = self.parts(width);
            for (start, found) in (0..).step_by(STRETCH).zip(ids.chunks_mut(STRETCH)) {
                for index in ones(table.guess(keys, start..start + found.len(), found)) {
                    let (row, key) = (start + index, &keys.words[(start + index) * width..][..width]);
                    let id = table.search(key, keys.hashes[row], keys.nulls_of(row));
                    found[index] = id.map_or(NO_GROUP, |id| id as u32);
                }
            }
        }));
        if keys.texts.iter().any(|text| text.has_long) {
            let found: Vec<_> = ids.iter().map(|&id| id as usize).collect();
            for row in self.collisions(keys, 0, &found, |_, id| id == NO_GROUP as usize) {
                ids[row] = (self.search_past_collision(keys, row)).map_or(NO_GROUP, |id| id as u32);
            }
        }
        ids
    }

    pub(crate) fn into_keys(mut self) -> Result<Vec<ArrayRef>> {
        drop(self.slots);
        if !self.nulls.is_empty() {
            self.nulls.resize(self.count, 0);
        }
        let strings = self.strings.iter_mut().map(StringViewBuilder::finish);
        (self.layout).decode(
            &self.words[..self.count * self.layout.width],
            &self.nulls,
            strings,
        )
    }

    #[inline(always)]
    fn parts(&self, width: usize) -> Slots<'_> {
        Slots {
            slots: &self.slots,
            words: &self.words,
            nulls: &self.nulls,
            width,
        }
    }

    fn add_strings(&mut self, keys: &KeyRows, rows: &[usize]) -> Result<()> {
        for (held, text) in self.strings.iter_mut().zip(&keys.texts) {
            for &row in rows {
                match text.values.is_valid(row) {
                    true => held.try_append_value(text.values.value(row))?,
                    false => held.append_null(),
                }
            }
        }
        Ok(())
    }

    /// The rows, counted from `first`, that have a long string unlike that of the key in `ids`.
    fn collisions(
        &self,
        keys: &KeyRows,
        first: usize,
        ids: &[usize],
        is_settled: impl Fn(usize, usize) -> bool,
    ) -> Vec<usize> {
        let (width, mut collisions) = (self.layout.width, Vec::new());
        let columns = self.strings.iter().zip(&keys.texts);
        for (held, text) in columns.filter(|(_, text)| text.has_long) {
            for (start, ids) in (first..).step_by(STRETCH).zip(ids.chunks(STRETCH)) {
                let mut doubtful = 0;
                for (index, &id) in ids.iter().enumerate() {
                    let is_long =
                        keys.words[(start + index) * width + text.word] as u32 > LONGEST_INLINE;
                    doubtful |= u64::from(is_long & !is_settled(start + index, id)) << index;
                }
                // Finding each string first lets the processor wait for many at a time.
                let mut strings = [&[][..]; STRETCH];
                for index in ones(doubtful) {
                    strings[index] = held.get_value(ids[index]);
                    prefetch(strings[index], 0);
                    prefetch(strings[index], strings[index].len().saturating_sub(1));
                }
                let differs =
                    |&index: &usize| strings[index] != text.values.value(start + index).as_bytes();
                collisions.extend(ones(doubtful).filter(differs).map(|index| start + index));
            }
        }
        collisions.sort_unstable();
        collisions.dedup();
        collisions
    }

    /// Strings that differ have had one hash, so the later key is kept under the next hash that is free.
    /// Returns its number, or else its slot and words.
    #[cold]
    fn search_past_collision(
        &self,
        keys: &KeyRows,
        row: usize,
    ) -> Result<usize, (usize, Vec<u64>)> {
        let (width, nulls) = (self.layout.width, keys.nulls_of(row));
        let mut key = keys.words[row * width..][..width].to_vec();
        let mut long: Vec<_> = self.strings.iter().zip(&keys.texts).collect();
        long.retain(|(_, text)| key[text.word] as u32 > LONGEST_INLINE);
        loop {
            for (_, text) in &long {
                key[text.word + 1] = key[text.word + 1].wrapping_add(1);
            }
            let id = match self.parts(width).search(&key, hash_of(&key, nulls), nulls) {
                Ok(id) => id,
                Err(place) => return Err((place, key)),
            };
            let mut pairs = long.iter();
            if pairs.all(|(held, text)| held.get_value(id) == text.values.value(row).as_bytes()) {
                return Ok(id);
            }
        }
    }
}

#[inline(always)]
fn note_nulls(all: &mut Vec<u64>, id: usize, nulls: u64) {
    if nulls != 0 {
        all.resize(id, 0);
        all.push(nulls);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::array::{AsArray, StringViewArray};
    use arrow::datatypes::DataType;

    use super::*;

    #[test]
    fn strings_whose_hashes_collide_stay_apart() {
        let layout = KeyLayout::new([DataType::Utf8View]).unwrap();
        let text = |number: usize| format!("the same start {number:04}");
        let keys = |numbers: &[usize]| {
            let values = StringViewArray::from_iter_values(numbers.iter().copied().map(text));
            layout.encode(&[Arc::new(values)]).unwrap()
        };
        let (mut table, mut ids) = (KeyTable::new(&layout), Vec::new());
        let numbers: Vec<_> = (0..300).map(|row| row * 7 % 100).collect();
        table.insert(&keys(&numbers), 0..300, &mut ids).unwrap();
        assert_eq!(table.len(), 100);
        let found = table.find(&keys(&[numbers[5], 100, numbers[250]]));
        assert_eq!(found, [ids[5] as u32, NO_GROUP, ids[250] as u32]);
        let held = table.into_keys().unwrap();
        for (number, id) in numbers.into_iter().zip(ids) {
            assert_eq!(held[0].as_string_view().value(id), text(number));
        }
    }
}
