//! A hash table from encoded keys to their numbers.
//!
//! A slot has the upper half of a key's hash and the key's number, and the keys lie in a row each.
//! So the table grows without hashing again. A batch is looked up in two passes, each of which asks
//! for its memory some rows ahead: one compares words, and one the bytes of long strings.

use std::ops::Range;

use arrow::array::{Array, ArrayRef, StringViewBuilder};
use arrow::error::ArrowError;
use hangar_store::prefetch;

use super::NO_GROUP;
use super::layout::{KeyLayout, KeyRows, LONGEST_INLINE, hash_of, with_width};

/// How many rows ahead memory is asked for.
const AHEAD: usize = 12;
/// The keys of a smaller table are in the processor's cache already.
const CACHED_KEYS: usize = 1 << 13;
const MOST_SLOTS: usize = 1 << 32;
const EMPTY: u64 = 0;

type Result<T, E = ArrowError> = std::result::Result<T, E>;

pub(crate) struct KeyTable {
    layout: KeyLayout,
    /// A power of two. The upper half of each is from the hash, and the lower is the number plus one.
    slots: Vec<u64>,
    words: Vec<u64>,
    /// Reaches only as far as the last key that has a null.
    nulls: Vec<u64>,
    strings: Vec<StringViewBuilder>,
}

impl KeyTable {
    pub(crate) fn new(layout: &KeyLayout) -> Self {
        Self {
            layout: layout.clone(),
            slots: vec![EMPTY; 2],
            words: Vec::new(),
            nulls: Vec::new(),
            strings: Vec::from_iter((0..layout.strings()).map(|_| StringViewBuilder::new())),
        }
    }

    pub(crate) fn layout(&self) -> &KeyLayout {
        &self.layout
    }

    pub(crate) fn len(&self) -> usize {
        self.words.len() / self.layout.width
    }

    pub(crate) fn bytes(&self) -> usize {
        let words = self.slots.capacity() + self.words.capacity() + self.nulls.capacity();
        let strings = self.strings.iter().map(StringViewBuilder::allocated_size);
        words * size_of::<u64>() + strings.sum::<usize>()
    }

    /// Makes room for this many more keys.
    pub(crate) fn reserve(&mut self, more: usize) -> Result<()> {
        let wanted = ((self.len() + more) * 3 / 2 + 1).next_power_of_two();
        if wanted > MOST_SLOTS {
            let why = "one hash table cannot hold more than 2.8 billion keys";
            return Err(ArrowError::MemoryError(why.into()));
        }
        if wanted > self.slots.len() {
            let old = std::mem::replace(&mut self.slots, vec![EMPTY; wanted]);
            for slot in old.into_iter().filter(|&slot| slot != EMPTY) {
                let mut place = self.home(slot);
                while self.slots[place] != EMPTY {
                    place = (place + 1) & (wanted - 1);
                }
                self.slots[place] = slot;
            }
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
        let (width, known, mut new_rows) = (self.layout.width, self.len(), Vec::new());
        with_width!(width => ids.extend(rows.clone().map(#[inline(always)] |row| {
            let key = &keys.words[row * width..][..width];
            let (hash, nulls) = (keys.hashes[row], keys.nulls_of(row));
            if known > CACHED_KEYS {
                self.prefetch_after(row, &keys.hashes, width);
            }
            self.search(key, hash, nulls).unwrap_or_else(|place| {
                new_rows.push(row);
                self.add(place, key, hash, nulls)
            })
        })));
        self.add_strings(keys, &new_rows)?;
        let is_new = |row, id: usize| id >= known && new_rows[id - known] == row;
        for row in self.collisions(keys, rows.start, ids, is_new) {
            ids[row - rows.start] = match self.search_past_collision(keys, row) {
                Ok(id) => id,
                Err((place, key)) => {
                    self.add_strings(keys, &[row])?;
                    let nulls = keys.nulls_of(row);
                    self.add(place, &key, hash_of(&key, nulls), nulls)
                }
            };
        }
        Ok(())
    }

    /// The number of each row's key, or [`NO_GROUP`].
    pub(crate) fn find(&self, keys: &KeyRows) -> Vec<u32> {
        let (width, is_large) = (self.layout.width, self.len() > CACHED_KEYS);
        let mut ids: Vec<_> = with_width!(width => (0..keys.rows()).map(#[inline(always)] |row| {
            if is_large {
                self.prefetch_after(row, &keys.hashes, width);
            }
            let key = &keys.words[row * width..][..width];
            let found = self.search(key, keys.hashes[row], keys.nulls_of(row));
            found.map_or(NO_GROUP, |id| id as u32)
        }).collect());
        if keys.texts.iter().any(|text| text.has_long) {
            let found: Vec<_> = ids.iter().map(|&id| id as usize).collect();
            for row in self.collisions(keys, 0, &found, |_, id| id == NO_GROUP as usize) {
                ids[row] = (self.search_past_collision(keys, row)).map_or(NO_GROUP, |id| id as u32);
            }
        }
        ids
    }

    pub(crate) fn into_keys(mut self) -> Result<Vec<ArrayRef>> {
        self.slots = Vec::new();
        if !self.nulls.is_empty() {
            self.nulls.resize(self.len(), 0);
        }
        let strings = self.strings.iter_mut().map(StringViewBuilder::finish);
        self.layout.decode(&self.words, &self.nulls, strings)
    }

    /// Where the search starts for a hash, or for a slot that holds its upper half.
    #[inline(always)]
    fn home(&self, hash: u64) -> usize {
        (hash >> (64 - self.slots.len().trailing_zeros())) as usize
    }

    /// Asks for the slot of a later row, and for the key in the slot of a nearer one.
    #[inline(always)]
    fn prefetch_after(&self, row: usize, hashes: &[u64], width: usize) {
        if let Some(&later) = hashes.get(row + 2 * AHEAD) {
            prefetch(&self.slots, self.home(later));
            let hash = hashes[row + AHEAD];
            let slot = self.slots[self.home(hash)];
            let number = std::hint::select_unpredictable((slot ^ hash) >> 32 == 0, slot as u32, 1);
            prefetch(
                &self.words,
                (number as usize).wrapping_sub(1).wrapping_mul(width),
            );
        }
    }

    /// The number of the key with these words and nulls, or else the free slot for it.
    #[inline(always)]
    fn search(&self, key: &[u64], hash: u64, nulls: u64) -> Result<usize, usize> {
        let mut place = self.home(hash);
        loop {
            let slot = self.slots[place];
            if slot == EMPTY {
                return Err(place);
            }
            if (slot ^ hash) >> 32 == 0 {
                let id = slot as u32 as usize - 1;
                let held = self.words[id * key.len()..][..key.len()].iter().zip(key);
                let differences = held.fold(0, |all, (a, b)| all | (a ^ b));
                if differences | (self.nulls.get(id).copied().unwrap_or(0) ^ nulls) == 0 {
                    return Ok(id);
                }
            }
            place = (place + 1) & (self.slots.len() - 1);
        }
    }

    #[inline(always)]
    fn add(&mut self, place: usize, key: &[u64], hash: u64, nulls: u64) -> usize {
        let id = self.words.len() / key.len();
        self.slots[place] = hash >> 32 << 32 | (id as u64 + 1);
        self.words.extend_from_slice(key);
        if nulls != 0 {
            self.nulls.resize(id, 0);
            self.nulls.push(nulls);
        }
        id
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
            let mut doubtful = vec![(0, 0); ids.len()];
            let mut count = 0;
            for (row, &id) in (first..).zip(ids) {
                doubtful[count] = (row, id);
                let is_long = keys.words[row * width + text.word] as u32 > LONGEST_INLINE;
                count += usize::from(is_long && !is_settled(row, id));
            }
            // Finding each string first lets the processor wait for many at a time.
            for rows in doubtful[..count].chunks(8 * AHEAD) {
                let mut strings = [&[][..]; 8 * AHEAD];
                for (string, &(_, id)) in strings.iter_mut().zip(rows) {
                    *string = held.get_value(id);
                    prefetch(string, 0);
                    prefetch(string, string.len().saturating_sub(1));
                }
                for (string, &(row, _)) in strings.iter().zip(rows) {
                    if *string != text.values.value(row).as_bytes() {
                        collisions.push(row);
                    }
                }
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
            let id = match self.search(&key, hash_of(&key, nulls), nulls) {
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
