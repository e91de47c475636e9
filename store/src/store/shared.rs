//! The state behind every clone of a store, and how it is rebuilt from the folders.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use parking_lot::{Mutex, MutexGuard, RwLock};

use super::demand::Demand;
use super::entry::{Entry, Source};
use super::home::Home;
use super::index::{Index, Item};
use super::{Counters, StoreConfig, Tier};
use crate::base::error::Result;
use crate::base::key::Class;
use crate::chunk::Trust;
use crate::segment::{self, Listed, Mapping, list_segments};

pub(super) struct Shared {
    pub memory: Home,
    pub disk: Option<Home>,
    /// Never held across I/O.
    pub index: RwLock<Index>,
    /// Whoever changes what is in the folders holds this. Readers never take it.
    writing: Mutex<()>,
    clock: AtomicU64,
    pub demand: Demand,
    pub hits: AtomicU64,
    /// All but the hits.
    pub counters: Mutex<Counters>,
}

/// The sole right to change the folders.
pub(super) struct Editor<'a> {
    pub store: &'a Shared,
    _writing: MutexGuard<'a, ()>,
}

impl Shared {
    pub fn open(config: &StoreConfig) -> Result<Self> {
        let disk = config.disk.as_ref();
        let store = Self {
            memory: Home::open(Tier::Memory, &config.memory_dir, config.memory_bytes)?,
            disk: disk
                .map(|(path, budget)| Home::open(Tier::Disk, path, *budget))
                .transpose()?,
            index: RwLock::default(),
            writing: Mutex::default(),
            clock: 1.into(),
            demand: Demand::default(),
            hits: 0.into(),
            counters: Mutex::default(),
        };
        for home in store.homes() {
            store.adopt(home)?;
            store.edit().tidy(home);
            let capacity_bytes = home.used_bytes() + home.free_bytes();
            if capacity_bytes < home.budget {
                let (folder, budget_bytes) = (&home.folder.path, home.budget);
                tracing::warn!(
                    ?folder,
                    budget_bytes,
                    capacity_bytes,
                    "the cache's filesystem has less room than its budget"
                );
            }
        }
        Ok(store)
    }

    pub fn homes(&self) -> impl Iterator<Item = &Home> {
        [&self.memory].into_iter().chain(&self.disk)
    }

    /// A number that is larger than all before it.
    pub fn tick(&self) -> u64 {
        self.clock.fetch_add(1, Relaxed)
    }

    pub fn edit(&self) -> Editor<'_> {
        Editor {
            store: self,
            _writing: self.writing.lock(),
        }
    }

    /// Takes over the segments of a folder. Only their directories are read.
    fn adopt(&self, home: &Home) -> Result<()> {
        let mut found = Vec::new();
        for path in list_segments(&home.folder.path)? {
            let mapping = Mapping::open(path.clone(), &home.used);
            match mapping.and_then(|mapping| Ok((mapping.directory()?, mapping))) {
                Ok(segment) => found.push(segment),
                Err(error) => {
                    tracing::warn!(?path, %error, "dropping a cache segment");
                    self.counters.lock().damaged += 1;
                    segment::delete(&path);
                }
            }
        }
        // If the budget has shrunk, planned chunks are kept first, then the newest.
        found.sort_by_key(|(listed, _)| listed.iter().all(|chunk| chunk.class == Class::OnRead));
        let mut left = home.budget;
        for (listed, mapping) in found {
            match left.checked_sub(mapping.room()) {
                Some(rest) => {
                    left = rest;
                    self.adopt_segment(home, mapping, listed);
                }
                None => {
                    self.counters.lock().evicted += listed.len() as u64;
                    segment::delete(&mapping.path);
                }
            }
        }
        Ok(())
    }

    fn adopt_segment(&self, home: &Home, mapping: Arc<Mapping>, listed: Vec<Listed>) {
        let mut index = self.index.write();
        let listed_count = listed.len();
        // A crash during a move leaves a chunk in two segments.
        let unseen = listed
            .into_iter()
            .filter(|chunk| !index.slots.contains_key(&chunk.record.key));
        let items: Vec<Item> = unseen
            .map(
                |Listed {
                     record,
                     class,
                     offset,
                 }| {
                    let source = Source::Mapped {
                        mapping: Arc::clone(&mapping),
                        offset,
                    };
                    (
                        Entry::new(self.tick(), record, source, Trust::Foreign),
                        class,
                    )
                },
            )
            .collect();
        let band = home.sizes.band(mapping.file_len());
        index.install(
            home.tier,
            self.tick(),
            mapping,
            band,
            &items,
            items.len() == listed_count,
        );
    }
}
