//! The inner loops of the hash table.
//!
//! A slot has the upper half of a key's hash, and below that the key's number plus one. Most keys are in
//! their first or second slot. So rows are first tried there, a short stretch at a time, in loops that
//! have no branch and can wait for many reads at once. Only the others are searched for one by one.

use std::hint::select_unpredictable;
use std::ops::Range;

use hangar_store::prefetch;

use super::NO_GROUP;
use super::layout::KeyRows;

pub(super) const STRETCH: usize = 64;
const EMPTY: u64 = 0;
/// A smaller table is in the processor's cache already.
const CACHED_SLOTS: usize = 1 << 15;

/// The parts of a table, borrowed for a loop. There are at least two slots, and room for one key.
#[derive(Clone, Copy)]
pub(super) struct Slots<'a> {
    pub(super) slots: &'a [u64],
    pub(super) words: &'a [u64],
    /// Reaches only as far as the last key that has a null.
    pub(super) nulls: &'a [u64],
    pub(super) width: usize,
}

pub(super) fn slot_of(hash: u64, id: usize) -> u64 {
    hash >> 32 << 32 | (id as u64 + 1)
}

/// Where the search starts for a hash, or for a slot that holds its upper half.
#[inline(always)]
fn home(slots: &[u64], hash: u64) -> usize {
    (((hash >> 32) * slots.len() as u64) >> 32) as usize
}

/// Fills `new`, which is empty and larger, with no need to look at the keys.
pub(super) fn move_slots(old: &[u64], new: &mut [u64]) {
    for stretch in old.chunks(STRETCH) {
        let taken = bits_where(stretch.iter().map(|&slot| slot != EMPTY));
        for slot in ones(taken).map(|index| stretch[index]) {
            let mut place = home(new, slot);
            while new[place] != EMPTY {
                place = (place + 1) & (new.len() - 1);
            }
            new[place] = slot;
        }
    }
}

#[inline(always)]
fn bits_where(flags: impl Iterator<Item = bool>) -> u64 {
    (0..)
        .zip(flags)
        .fold(0, |bits, (index, flag)| bits | u64::from(flag) << index)
}

/// The positions of the bits that are set.
#[inline(always)]
pub(super) fn ones(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let position = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        position
    })
}

impl Slots<'_> {
    /// Sets `ids` for a stretch of rows whose keys are quick to find, and to [`NO_GROUP`] for the others.
    /// Returns a bit for each of the others that may yet be in the table.
    #[inline(always)]
    pub(super) fn guess(self, keys: &KeyRows, rows: Range<usize>, ids: &mut [u32]) -> u64 {
        let Self {
            slots,
            words,
            width,
            ..
        } = self;
        let (is_large, mask) = (slots.len() > CACHED_SLOTS, slots.len() - 1);
        let mut later = keys.hashes[rows.end..]
            .iter()
            .take(if is_large { STRETCH } else { 0 });
        let mut occupied = 0;
        for (index, (id, &hash)) in ids.iter_mut().zip(&keys.hashes[rows.clone()]).enumerate() {
            if let Some(&hash) = later.next() {
                prefetch(slots, home(slots, hash));
            }
            let place = home(slots, hash);
            let (first, second) = (slots[place & mask], slots[(place + 1) & mask]);
            let slot = select_unpredictable((first ^ hash) >> 32 == 0, first, second);
            *id = select_unpredictable((slot ^ hash) >> 32 == 0, slot as u32, 0).wrapping_sub(1);
            occupied |= u64::from(first != EMPTY) << index;
            prefetch(words, id.wrapping_add(1).saturating_sub(1) as usize * width);
        }
        let (mut missed, has_nulls) = (0, !keys.nulls.is_empty() || !self.nulls.is_empty());
        let stretch = keys.words[rows.start * width..].chunks_exact(width);
        for (index, (id, key)) in ids.iter_mut().zip(stretch).enumerate() {
            let held = id.wrapping_add(1).saturating_sub(1) as usize;
            let mut differences = self.differences(held, key);
            if has_nulls {
                differences |= self.nulls_of(held) ^ keys.nulls_of(rows.start + index);
            }
            *id = select_unpredictable(differences == 0, *id, NO_GROUP);
            missed |= u64::from(*id == NO_GROUP) << index;
        }
        missed & occupied
    }

    /// The number of the key with these words and nulls, or else the free slot for it.
    #[inline(always)]
    pub(super) fn search(self, key: &[u64], hash: u64, nulls: u64) -> Result<usize, usize> {
        let mut place = home(self.slots, hash);
        loop {
            let slot = self.slots[place];
            if slot == EMPTY {
                return Err(place);
            }
            let id = slot as u32 as usize - 1;
            if (slot ^ hash) >> 32 == 0
                && self.differences(id, key) == 0
                && self.nulls_of(id) == nulls
            {
                return Ok(id);
            }
            place = (place + 1) & (self.slots.len() - 1);
        }
    }

    #[inline(always)]
    fn differences(self, id: usize, key: &[u64]) -> u64 {
        let held = self.words[id * self.width..][..self.width].iter().zip(key);
        held.fold(0, |all, (a, b)| all | (a ^ b))
    }

    #[inline(always)]
    fn nulls_of(self, id: usize) -> u64 {
        self.nulls.get(id).copied().unwrap_or(0)
    }
}

/// A bit for each of `ids` that is [`NO_GROUP`].
#[inline(always)]
pub(super) fn missing(ids: &[u32]) -> u64 {
    bits_where(ids.iter().map(|&id| id == NO_GROUP))
}
