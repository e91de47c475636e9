//! Writes segments, and rewrites them to drop removed chunks and to merge small ones.

use std::sync::Arc;

use super::Refusal;
use super::entry::Source;
use super::home::Home;
use super::index::Item;
use super::policy::MERGE_AT;
use super::shared::Editor;
use crate::base::error::StoreError;
use crate::base::wire::aligned_copy;
use crate::segment::{self, Mapping};

/// At most what a segment of these chunks takes of a budget.
pub(super) fn room_for(items: &[Item]) -> u64 {
    segment::room_for(items.iter().map(|(entry, _)| entry.record.footprint).sum())
}

impl Editor<'_> {
    /// Writes one segment, and points the entries at it. This alone adds to a tier, so its check
    /// is what makes the budget hard.
    pub fn write(&self, home: &Home, items: &[Item]) -> Result<(), Refusal> {
        if room_for(items) > home.free_bytes() {
            return Err(home.refuse(room_for(items)));
        }
        let failed = |error: StoreError| home.warn(Refusal::WriteFailed(error.to_string()));
        let chunks: Vec<_> = items
            .iter()
            .map(|(entry, class)| (&entry.record, *class, entry.bytes()))
            .collect();
        let (path, offsets) = home.folder.publish(&chunks).map_err(failed)?;
        let mapping = Mapping::open(path.clone(), &home.used)
            .inspect_err(|_| segment::delete(&path))
            .map_err(failed)?;
        for ((entry, _), offset) in items.iter().zip(offsets) {
            entry.move_to(Source::Mapped {
                mapping: Arc::clone(&mapping),
                offset,
            });
        }
        self.store.counters.lock().bytes_written += mapping.file_len();
        let band = home.sizes.band(mapping.file_len());
        self.store
            .index
            .write()
            .install(home.tier, self.store.tick(), mapping, band, items, true);
        Ok(())
    }

    pub fn tidy_all(&self) {
        self.store.homes().for_each(|home| self.tidy(home));
    }

    /// Gives back the room of removed chunks, and merges small segments. What cannot be done yet,
    /// for lack of room while a reader holds the segment, is left for the next call.
    pub fn tidy(&self, home: &Home) {
        let mut dirty: Vec<(usize, u64)> = {
            let index = self.store.index.read();
            let ledger = index.ledger(home.tier);
            ledger
                .dirty
                .iter()
                .filter_map(|id| Some((ledger.segments.get(id)?.members.len(), *id)))
                .collect()
        };
        // The emptiest first, as they make room for copying the others.
        dirty.sort_unstable();
        for (_, id) in dirty {
            self.rewrite(home, vec![id]);
        }
        let mut lowest_band = 0;
        while let Some((band, group)) = self.next_merge(home, lowest_band) {
            lowest_band = if self.rewrite(home, group) > 1 {
                band
            } else {
                band + 1
            };
        }
    }

    fn next_merge(&self, home: &Home, lowest_band: u32) -> Option<(u32, Vec<u64>)> {
        let index = self.store.index.read();
        let ledger = index.ledger(home.tier);
        let (&band, ids) = ledger
            .bands
            .range(lowest_band..)
            .find(|(_, ids)| ids.len() >= MERGE_AT)?;
        let mut bytes = 0;
        let group = ids.iter().copied().take_while(|id| {
            bytes += ledger
                .segments
                .get(id)
                .map_or(0, |segment| segment.mapping.file_len());
            bytes <= home.sizes.pack
        });
        Some((band, group.collect()))
    }

    /// Replaces segments by one that has their remaining chunks. Says how many it replaced.
    fn rewrite(&self, home: &Home, mut segments: Vec<u64>) -> usize {
        let items = self.store.index.read().items(home.tier, &segments);
        if items.is_empty() || room_for(&items) <= home.free_bytes() {
            if !items.is_empty() && self.write(home, &items).is_err() {
                return 0;
            }
            segments.iter().for_each(|&id| self.retire(home, id));
            return segments.len();
        }
        // There is no room for both copies, so the chunks wait on the heap in between.
        let mut lifted = Vec::new();
        segments.retain(|&id| {
            self.lift(home, id)
                .map(|items| lifted.extend(items))
                .is_some()
        });
        if !lifted.is_empty() && self.write(home, &lifted).is_err() {
            let lost = self.remove(lifted.into_iter().map(|(entry, _)| entry));
            self.store.counters.lock().evicted += lost as u64;
        }
        segments.len()
    }

    /// Moves a segment's chunks to the heap and deletes it, unless a reader would keep its room.
    fn lift(&self, home: &Home, id: u64) -> Option<Vec<Item>> {
        let (mapping, items) = {
            let index = self.store.index.read();
            let segment = index.ledger(home.tier).segments.get(&id)?;
            (
                Arc::downgrade(&segment.mapping),
                index.items(home.tier, &[id]),
            )
        };
        items.iter().for_each(|(entry, _)| entry.unload());
        // The index holds one reference, and so does each entry.
        if mapping.strong_count() > 1 + items.len() {
            return None;
        }
        let to_heap = |(entry, _): &Item| entry.move_to(Source::Heap(aligned_copy(&entry.bytes())));
        let sources: Vec<Source> = items.iter().map(to_heap).collect();
        // A reader may have come in between. None can from here on.
        if mapping.strong_count() > 1 + items.len() {
            for ((entry, _), source) in items.iter().zip(sources) {
                entry.move_to(source);
            }
            return None;
        }
        self.retire(home, id);
        Some(items)
    }

    fn retire(&self, home: &Home, id: u64) {
        let mapping = self.store.index.write().retire(home.tier, id);
        mapping.inspect(|mapping| segment::delete(&mapping.path));
    }
}
