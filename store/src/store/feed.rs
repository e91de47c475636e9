use std::{
    collections::HashSet,
    sync::{Arc, Weak},
};

use parking_lot::Mutex;

use super::shared::Shared;
use crate::base::key::{ChunkKey, FileKey};

/// Says which files' holdings have changed. It does not keep its store open.
#[derive(Debug)]
pub struct ChangeFeed {
    store: Weak<Shared>,
    changed: Arc<Mutex<HashSet<FileKey>>>,
}

impl ChangeFeed {
    pub(super) fn new(store: &Arc<Shared>) -> Self {
        let mut index = store.index.write();
        let changed = Arc::new(Mutex::new(index.files.keys().cloned().collect()));
        index.feeds.push(Arc::downgrade(&changed));
        Self {
            store: Arc::downgrade(store),
            changed,
        }
    }

    /// For each file that gained or lost chunks since the last call, all that is now held of it.
    /// The first call lists every file. It does not wait for changes.
    pub fn take(&self) -> Vec<(FileKey, Vec<ChunkKey>)> {
        let Some(store) = self.store.upgrade() else {
            return Vec::new();
        };
        let changed = std::mem::take(&mut *self.changed.lock());
        let holdings = |file: FileKey| {
            let index = store.index.read();
            let entries = index
                .files
                .get(&file)
                .into_iter()
                .flat_map(|entries| entries.values());
            let keys = entries.map(|entry| entry.record.key.clone()).collect();
            (file, keys)
        };
        changed.into_iter().map(holdings).collect()
    }
}
