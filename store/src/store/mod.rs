//! Keeps chunks in mapped segments, in a memory tier and an optional disk tier.

mod demand;
mod entry;
mod feed;
mod home;
mod index;
mod mover;
mod patrol;
mod placement;
mod policy;
mod read_only;
mod report;
mod shared;
mod upkeep;

use std::{
    fmt,
    path::PathBuf,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use self::{
    entry::{Entry, Source, now_micros},
    home::Home,
    index::Item,
    mover::Mover,
    shared::Shared,
};
pub use self::{
    feed::ChangeFeed,
    read_only::ReadOnlyStore,
    report::{ChunkInfo, Counters, Inserted, Refusal, Tier, TierUsage, Usage},
};
use crate::base::error::{Result, StoreError};
use crate::base::key::{ChunkKey, Class};
use crate::chunk::{Chunk, Trust};
use crate::segment::{self, Record};

/// Where a store keeps its chunks, and how much of them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StoreConfig {
    /// The memory tier's folder, best on a tmpfs such as `/dev/shm`.
    pub memory_dir: PathBuf,
    /// The memory tier's budget.
    pub memory_bytes: u64,
    /// The disk tier's folder and budget.
    pub disk: Option<(PathBuf, u64)>,
}

impl StoreConfig {
    /// A memory tier alone.
    pub fn new(memory_dir: impl Into<PathBuf>, memory_bytes: u64) -> Self {
        Self {
            memory_dir: memory_dir.into(),
            memory_bytes,
            disk: None,
        }
    }

    /// Adds a disk tier, for what memory cannot hold.
    #[must_use]
    pub fn with_disk(self, dir: impl Into<PathBuf>, bytes: u64) -> Self {
        Self {
            disk: Some((dir.into(), bytes)),
            ..self
        }
    }
}

/// Chunks in memory-mapped files, under a hard byte budget. Clones share one store, and its
/// folders are unlocked when the last is dropped.
///
/// [`insert`](Self::insert), [`remove`](Self::remove) and [`reclassify`](Self::reclassify) block
/// on file writes. The other methods never wait for them.
#[derive(Clone)]
pub struct Store {
    mover: Arc<Mover>,
    shared: Arc<Shared>,
}

impl Store {
    /// Creates and locks the folders, and adopts the segments in them. Damaged segments and
    /// those of a newer format are deleted; files that are not Hangar's are left alone.
    pub fn open(config: StoreConfig) -> Result<Self> {
        let shared = Arc::new(Shared::open(&config)?);
        let mover = Mover::start(Arc::clone(&shared)).map_err(StoreError::io(config.memory_dir))?;
        Ok(Self {
            mover: Arc::new(mover),
            shared,
        })
    }

    /// The chunk, for a query. Hits and misses decide what is kept, and in which tier.
    ///
    /// A chunk's first use verifies it. A damaged one is dropped, and is a miss.
    pub fn get(&self, key: &ChunkKey) -> Option<Chunk> {
        let shared = &*self.shared;
        let (tick, micros) = (shared.tick(), now_micros());
        let Some((chunk, entry, tier)) = self.load(key) else {
            shared.counters.lock().misses += 1;
            shared.demand.record(key, tick, micros);
            return None;
        };
        shared.hits.fetch_add(1, Relaxed);
        entry.hits.fetch_add(1, Relaxed);
        entry.last_use.fetch_max(tick, Relaxed);
        entry.accessed_micros.store(micros, Relaxed);
        if tier == Tier::Disk && shared.demand.record(key, tick, micros) {
            self.mover.suggest(key);
        }
        Some(chunk)
    }

    /// The chunk, without counting a hit or a miss.
    pub fn peek(&self, key: &ChunkKey) -> Option<Chunk> {
        self.load(key).map(|(chunk, ..)| chunk)
    }

    fn load(&self, key: &ChunkKey) -> Option<(Chunk, Arc<Entry>, Tier)> {
        let (entry, tier) = self
            .shared
            .index
            .read()
            .slots
            .get(key)
            .map(|slot| (Arc::clone(&slot.entry), slot.tier))?;
        match entry.load() {
            Ok(chunk) => Some((chunk, entry, tier)),
            Err(error) => {
                if !entry.damaged.swap(true, Relaxed) {
                    let (file, column) = (&key.file.url, &key.column);
                    tracing::warn!(?file, key.row_group, ?column, %error, "dropping a cached chunk");
                    self.shared.counters.lock().damaged += 1;
                }
                self.shared.index.write().remove(&entry);
                None
            }
        }
    }

    /// Whether the chunk is held. It is not verified.
    pub fn contains(&self, key: &ChunkKey) -> bool {
        self.shared.index.read().slots.contains_key(key)
    }

    /// Whether a chunk of about this size would be kept now, and so is worth encoding.
    ///
    /// A full store takes an on-read chunk only once [`Self::get`] has missed it several times
    /// while a chunk that is held went unused.
    pub fn admits(&self, key: &ChunkKey, bytes: u64, class: Class) -> bool {
        let (bytes, claim) = (segment::room_for(bytes), self.shared.claim(key, class));
        let admitted = self
            .shared
            .homes()
            .any(|home| self.shared.victims(home, bytes, &claim).is_some());
        if !admitted {
            // For the log: a caller that is told no never inserts, and so never learns why.
            self.shared
                .homes()
                .for_each(|home| drop(home.refuse(bytes)));
        }
        admitted
    }

    /// Keeps what it can of the chunks: in memory, or else on disk.
    ///
    /// A chunk that is already held stays as it is, but becomes planned if `class` is.
    pub fn insert(&self, table: &str, class: Class, chunks: Vec<(ChunkKey, Chunk)>) -> Inserted {
        let (shared, table) = (&*self.shared, Arc::from(table));
        let editor = shared.edit();
        let (mut outcome, mut items) = (Inserted::default(), Vec::<Item>::new());
        for (key, chunk) in chunks {
            if key.data_type != *chunk.data_type() {
                outcome.refused.push((key, Refusal::WrongType));
                continue;
            }
            outcome.chunks += 1;
            outcome.bytes += chunk.byte_len() as u64;
            let held = match class {
                Class::Planned => shared.index.write().set_class(&key, class),
                Class::OnRead => self.contains(&key),
            };
            if !held {
                let record = Record::new(key, &table, &chunk, now_micros());
                items.push((
                    Entry::new(
                        shared.tick(),
                        record,
                        Source::Heap(chunk.to_bytes()),
                        Trust::Own,
                    ),
                    class,
                ));
            }
        }
        let (offered, mut reasons) = (items.len(), Vec::new());
        for home in shared.homes() {
            editor.tidy(home);
            let claim = |(entry, class): &Item| shared.claim(&entry.record.key, *class);
            (items, reasons) = editor.place(home, items, &claim).into_iter().unzip();
        }
        for ((entry, _), reason) in items.iter().zip(reasons) {
            outcome.chunks -= 1;
            outcome.bytes -= entry.record.len as u64;
            outcome.refused.push((entry.record.key.clone(), reason));
        }
        let mut counters = shared.counters.lock();
        counters.inserted += (offered - items.len()) as u64;
        counters.refused += outcome.refused.len() as u64;
        outcome
    }

    /// Gives each chunk the class that `class_of` returns. Segments are not rewritten for it, so
    /// a restart may bring back an earlier class.
    pub fn reclassify(&self, mut class_of: impl FnMut(&ChunkInfo) -> Class) {
        let changed = |info: ChunkInfo| {
            Some(class_of(&info))
                .filter(|class| *class != info.class)
                .map(|class| (info.key, class))
        };
        let changes: Vec<_> = self.chunks().into_iter().filter_map(changed).collect();
        let _editor = self.shared.edit();
        for (key, class) in changes {
            self.shared.index.write().set_class(&key, class);
        }
    }

    /// Removes the chunks that `unwanted` picks, and counts them. Their room comes back as soon
    /// as no reader holds it.
    pub fn remove(&self, unwanted: impl FnMut(&ChunkInfo) -> bool) -> usize {
        let doomed: Vec<_> = self.chunks().into_iter().filter(unwanted).collect();
        let editor = self.shared.edit();
        let entry_of = |info: &ChunkInfo| {
            Some(Arc::clone(
                &self.shared.index.read().slots.get(&info.key)?.entry,
            ))
        };
        let removed = editor.remove(doomed.iter().filter_map(entry_of));
        editor.tidy_all();
        removed
    }

    /// Every chunk held, in no order.
    pub fn chunks(&self) -> Vec<ChunkInfo> {
        self.shared
            .index
            .read()
            .slots
            .values()
            .map(|slot| slot.entry.info(slot.class, slot.tier))
            .collect()
    }

    /// How full the tiers are.
    pub fn usage(&self) -> Usage {
        let of = |home: &Home| {
            let (used_bytes, available) = (home.used_bytes(), home.folder.available_bytes());
            let index = self.shared.index.read();
            let ledger = index.ledger(home.tier);
            TierUsage {
                budget_bytes: home.budget,
                capacity_bytes: home.budget.min(used_bytes.saturating_add(available)),
                used_bytes,
                planned_bytes: ledger.bytes[Class::Planned as usize],
                on_read_bytes: ledger.bytes[Class::OnRead as usize],
                chunks: ledger.chunks() as u64,
                segments: ledger.segments.len() as u64,
            }
        };
        Usage {
            memory: of(&self.shared.memory),
            disk: self.shared.disk.as_ref().map(of).unwrap_or_default(),
        }
    }

    /// Totals since the store opened.
    pub fn counters(&self) -> Counters {
        Counters {
            hits: self.shared.hits.load(Relaxed),
            ..*self.shared.counters.lock()
        }
    }

    /// Starts a feed of changes. Read it regularly, as it remembers each changed file until then.
    pub fn changes(&self) -> ChangeFeed {
        ChangeFeed::new(&self.shared)
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store")
            .field("folder", &self.shared.memory.folder.path)
            .finish_non_exhaustive()
    }
}
