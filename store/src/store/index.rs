//! The store's books: which chunk is in which segment. No I/O happens here.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, HashSet},
    sync::{Arc, Weak, atomic::Ordering::Relaxed},
};

use parking_lot::Mutex;

use super::Tier;
use super::entry::Entry;
use super::policy::Resident;
use crate::base::key::{ChunkKey, Class, FileKey};
use crate::segment::Mapping;

/// A chunk on its way into a segment.
pub(super) type Item = (Arc<Entry>, Class);

/// Entries by id.
type Entries = BTreeMap<u64, Arc<Entry>>;

pub(super) struct Slot {
    pub entry: Arc<Entry>,
    pub class: Class,
    pub tier: Tier,
    segment: u64,
    /// Its share of the segment's pages.
    room: u64,
    /// Its key in its queue.
    queued: u64,
}

pub(super) struct Segment {
    pub mapping: Arc<Mapping>,
    pub members: Entries,
    band: Option<u32>,
}

#[derive(Default)]
pub(super) struct Ledger {
    pub segments: HashMap<u64, Segment>,
    /// Segments with chunks that were removed.
    pub dirty: BTreeSet<u64>,
    /// Small segments, by size band.
    pub bands: BTreeMap<u32, BTreeSet<u64>>,
    /// By class: entries by their last use as of when they were queued. A hit touches only its
    /// entry, which is queued again when it is next found at the cold end.
    queues: [Entries; 2],
    /// By class: the encoded size of the chunks.
    pub bytes: [u64; 2],
    /// The room of the chunks held. The rest of what is used is on its way back.
    pub live_room: u64,
}

impl Ledger {
    pub fn chunks(&self) -> usize {
        self.queues.iter().map(BTreeMap::len).sum()
    }
}

#[derive(Default)]
pub(super) struct Index {
    pub slots: HashMap<ChunkKey, Slot>,
    pub files: HashMap<FileKey, Entries>,
    ledgers: [Ledger; 2],
    /// For each feed, the files that changed since it was last read.
    pub feeds: Vec<Weak<Mutex<HashSet<FileKey>>>>,
}

impl Index {
    pub fn ledger(&self, tier: Tier) -> &Ledger {
        &self.ledgers[tier as usize]
    }

    fn slot_of(&self, entry: &Entry) -> Option<&Slot> {
        self.slots
            .get(&entry.record.key)
            .filter(|slot| slot.entry.id == entry.id)
    }

    /// The chunks of some segments.
    pub fn items(&self, tier: Tier, segments: &[u64]) -> Vec<Item> {
        let segments = segments
            .iter()
            .filter_map(|id| self.ledger(tier).segments.get(id));
        let members = segments.flat_map(|segment| segment.members.values());
        members
            .filter_map(|entry| Some((Arc::clone(entry), self.slot_of(entry)?.class)))
            .collect()
    }

    /// Adds a segment. Its chunks leave the segments that they were in, and take the place of
    /// any others with their keys. `is_whole` says that the file has no chunks but these.
    pub fn install(
        &mut self,
        tier: Tier,
        id: u64,
        mapping: Arc<Mapping>,
        band: Option<u32>,
        items: &[Item],
        is_whole: bool,
    ) {
        let (pages, file_len) = (u128::from(mapping.room()), u128::from(mapping.file_len()));
        let ledger = &mut self.ledgers[tier as usize];
        ledger.segments.insert(
            id,
            Segment {
                mapping,
                members: Entries::new(),
                band,
            },
        );
        if let Some(band) = band {
            ledger.bands.entry(band).or_default().insert(id);
        }
        if !is_whole
            || items.is_empty()
            || items.iter().any(|(entry, _)| entry.damaged.load(Relaxed))
        {
            ledger.dirty.insert(id);
        }
        let footprints = items
            .iter()
            .map(|(entry, _)| u128::from(entry.record.footprint));
        let total = if is_whole { footprints.sum() } else { file_len };
        for (entry, class) in items
            .iter()
            .filter(|(entry, _)| !entry.damaged.load(Relaxed))
        {
            let key = &entry.record.key;
            match self.unlink(key) {
                Some(old) if old.entry.id == entry.id => {}
                old => {
                    old.inspect(|old| self.forget(&old.entry));
                    self.files
                        .entry(key.file.clone())
                        .or_default()
                        .insert(entry.id, Arc::clone(entry));
                    self.announce(&key.file);
                }
            }
            let room = (pages * u128::from(entry.record.footprint) / total) as u64;
            let queued = entry.last_use.load(Relaxed);
            let slot = Slot {
                entry: Arc::clone(entry),
                class: *class,
                tier,
                segment: id,
                room,
                queued,
            };
            let ledger = &mut self.ledgers[tier as usize];
            ledger.enter(&slot);
            if let Some(segment) = ledger.segments.get_mut(&id) {
                segment.members.insert(entry.id, Arc::clone(entry));
            }
            self.slots.insert(key.clone(), slot);
        }
    }

    /// Whether the entry was held. Its segment is left dirty.
    pub fn remove(&mut self, entry: &Entry) -> bool {
        let held = self.slot_of(entry).is_some();
        if held {
            self.unlink(&entry.record.key);
            self.forget(entry);
            self.announce(&entry.record.key.file);
        }
        held
    }

    fn unlink(&mut self, key: &ChunkKey) -> Option<Slot> {
        let slot = self.slots.remove(key)?;
        let ledger = &mut self.ledgers[slot.tier as usize];
        ledger.leave(&slot);
        if let Some(segment) = ledger.segments.get_mut(&slot.segment) {
            segment.members.remove(&slot.entry.id);
            ledger.dirty.insert(slot.segment);
        }
        Some(slot)
    }

    fn forget(&mut self, entry: &Entry) {
        let file = &entry.record.key.file;
        if let Some(entries) = self.files.get_mut(file) {
            entries.remove(&entry.id);
            if entries.is_empty() {
                self.files.remove(file);
            }
        }
    }

    fn announce(&mut self, file: &FileKey) {
        self.feeds.retain(|feed| {
            feed.upgrade()
                .map(|changed| changed.lock().insert(file.clone()))
                .is_some()
        });
    }

    /// Whether the chunk is held.
    pub fn set_class(&mut self, key: &ChunkKey, class: Class) -> bool {
        let Some(slot) = self.slots.get_mut(key) else {
            return false;
        };
        let ledger = &mut self.ledgers[slot.tier as usize];
        ledger.leave(slot);
        slot.class = class;
        ledger.enter(slot);
        true
    }

    /// Takes a segment off the books. The caller deletes its file.
    pub fn retire(&mut self, tier: Tier, id: u64) -> Option<Arc<Mapping>> {
        let ledger = &mut self.ledgers[tier as usize];
        let segment = ledger.segments.remove(&id)?;
        ledger.dirty.remove(&id);
        if let Some(band) = segment.band.and_then(|band| ledger.bands.get_mut(&band)) {
            band.remove(&id);
        }
        Some(segment.mapping)
    }

    /// A tier's chunks in the order in which they give way: on-read before planned, and within a
    /// class the least recently used first.
    pub fn coldest_first(&mut self, tier: Tier) -> impl Iterator<Item = Resident<Arc<Entry>>> {
        let (mut class, mut from) = (Class::OnRead, 0);
        std::iter::from_fn(move || {
            loop {
                let queue = &mut self.ledgers[tier as usize].queues[class as usize];
                let Some((&queued, entry)) = queue.range(from..).next() else {
                    if class == Class::Planned {
                        return None;
                    }
                    (class, from) = (Class::Planned, 0);
                    continue;
                };
                let (item, last_use) = (Arc::clone(entry), entry.last_use.load(Relaxed));
                let slot = self.slots.get_mut(&item.record.key)?;
                if last_use > queued {
                    queue.remove(&queued);
                    queue.insert(last_use, item);
                    slot.queued = last_use;
                    continue;
                }
                from = queued + 1;
                return Some(Resident {
                    hits: item.hits.load(Relaxed),
                    item,
                    class,
                    last_use,
                    bytes: slot.room,
                });
            }
        })
    }
}

impl Ledger {
    fn enter(&mut self, slot: &Slot) {
        self.queues[slot.class as usize].insert(slot.queued, Arc::clone(&slot.entry));
        self.bytes[slot.class as usize] += slot.entry.record.len as u64;
        self.live_room += slot.room;
    }

    fn leave(&mut self, slot: &Slot) {
        self.queues[slot.class as usize].remove(&slot.queued);
        self.bytes[slot.class as usize] -= slot.entry.record.len as u64;
        self.live_room -= slot.room;
    }
}
