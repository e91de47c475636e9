//! The store of a single node: a map in memory, and optionally a file.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::StreamExt;
use futures::stream::BoxStream;
use parking_lot::Mutex;
use tokio::sync::broadcast;
use tokio_stream::wrappers::BroadcastStream;

use super::state_file::StateFile;
use super::{Backend, Change, Changes, Entry, Guards, LeaseId, Listing, Op, Revision};
use crate::base::error::{ClusterError, Result};

/// How far a watcher may fall behind before it has to list again.
const BACKLOG: usize = 256;

/// Its leases last until they are revoked: their holders live and die with this process.
pub(crate) struct Embedded {
    store: Arc<Mutex<Store>>,
}

struct Store {
    entries: BTreeMap<String, Entry>,
    revision: Revision,
    leases: BTreeSet<LeaseId>,
    last_lease: LeaseId,
    file: Option<StateFile>,
    feed: broadcast::Sender<Changes>,
}

impl Embedded {
    pub fn open(folder: Option<&Path>) -> Result<Self> {
        let file = folder.map(StateFile::open).transpose()?;
        let saved = file.as_ref().map(StateFile::load).transpose()?;
        let entries = saved.into_iter().flatten().map(|(key, value)| {
            let entry = Entry {
                key: key.clone(),
                value,
                modified: 1,
                lease: None,
            };
            (key, entry)
        });
        let store = Store {
            entries: entries.collect(),
            revision: 1,
            leases: BTreeSet::new(),
            last_lease: 0,
            file,
            feed: broadcast::channel(BACKLOG).0,
        };
        Ok(Self {
            store: Arc::new(Mutex::new(store)),
        })
    }

    pub fn everything(&self) -> Listing {
        self.store.lock().list("")
    }
}

impl Store {
    fn under<'a>(&'a self, prefix: &'a str) -> impl Iterator<Item = &'a Entry> {
        let from = self.entries.range(prefix.to_owned()..);
        from.map(|(_, entry)| entry)
            .take_while(move |entry| entry.key.starts_with(prefix))
    }

    fn list(&self, prefix: &str) -> Listing {
        Listing {
            revision: self.revision,
            entries: self.under(prefix).cloned().collect(),
        }
    }

    fn commit(&mut self, guards: &Guards, ops: Vec<Op>) -> Result<Option<Revision>> {
        let modified = |key| self.entries.get(key).map_or(0, |entry| entry.modified);
        if guards.iter().any(|(key, at)| modified(key) != *at) {
            return Ok(None);
        }
        let revision = self.revision + 1;
        let mut edits: BTreeMap<String, Option<Entry>> = BTreeMap::new();
        for op in ops {
            match op {
                Op::Put(key, value, lease) => {
                    let entry = Entry {
                        key: key.clone(),
                        value,
                        modified: revision,
                        lease,
                    };
                    edits.insert(key, Some(entry));
                }
                Op::Delete(key) => edits.extend([(key, None)]),
                Op::DeletePrefix(prefix) => {
                    edits.extend(self.under(&prefix).map(|entry| (entry.key.clone(), None)));
                }
            }
        }
        self.save(&edits)?;
        let changes = edits.into_iter().filter_map(|(key, entry)| match entry {
            Some(entry) => {
                self.entries.insert(key, entry.clone());
                Some(Change::Put(entry))
            }
            None => self.entries.remove(&key).map(|_| Change::Delete(key)),
        });
        let changes = changes.collect();
        self.revision = revision;
        let _ = self.feed.send(Changes { revision, changes });
        Ok(Some(revision))
    }

    /// Writes the file as it will be after `edits`, so that a failure changes nothing.
    fn save(&self, edits: &BTreeMap<String, Option<Entry>>) -> Result<()> {
        let durable = |entry: &&Entry| entry.lease.is_none();
        let touched = |(key, new): (&String, &Option<Entry>)| {
            let entry = new.as_ref().or_else(|| self.entries.get(key));
            entry.filter(durable).is_some()
        };
        let Some(file) = self.file.as_ref().filter(|_| edits.iter().any(touched)) else {
            return Ok(());
        };
        let kept = self.under("").filter(|old| !edits.contains_key(&old.key));
        let after = kept.chain(edits.values().flatten()).filter(durable);
        file.save(after.map(|entry| (entry.key.as_str(), entry.value.as_slice())))
    }
}

#[async_trait]
impl Backend for Embedded {
    async fn get(&self, key: &str) -> Result<Option<Entry>> {
        Ok(self.store.lock().entries.get(key).cloned())
    }

    async fn list(&self, prefix: &str) -> Result<Listing> {
        Ok(self.store.lock().list(prefix))
    }

    async fn commit(&self, guards: Guards, ops: Vec<Op>) -> Result<Option<Revision>> {
        if self.store.lock().file.is_none() {
            return self.store.lock().commit(&guards, ops);
        }
        let store = Arc::clone(&self.store);
        tokio::task::spawn_blocking(move || store.lock().commit(&guards, ops))
            .await
            .map_err(|_| ClusterError::Closed)?
    }

    async fn watch(&self) -> Result<(Listing, BoxStream<'static, Result<Changes>>)> {
        let store = self.store.lock();
        let feed = BroadcastStream::new(store.feed.subscribe());
        let feed = feed.map(|changes| changes.map_err(|lag| behind(lag.to_string())));
        Ok((store.list(""), feed.boxed()))
    }

    async fn grant(&self, _ttl: Duration) -> Result<LeaseId> {
        let mut store = self.store.lock();
        store.last_lease += 1;
        let lease = store.last_lease;
        store.leases.insert(lease);
        Ok(lease)
    }

    async fn renew(&self, lease: LeaseId) -> Result<bool> {
        Ok(self.store.lock().leases.contains(&lease))
    }

    async fn revoke(&self, lease: LeaseId) -> Result<()> {
        let mut store = self.store.lock();
        store.leases.remove(&lease);
        let leased = store.under("").filter(|entry| entry.lease == Some(lease));
        let ops = leased.map(|entry| Op::Delete(entry.key.clone())).collect();
        store.commit(&Vec::new(), ops).map(drop)
    }

    fn unavailable(&self, cause: String) -> ClusterError {
        behind(cause)
    }
}

fn behind(cause: String) -> ClusterError {
    ClusterError::io("follow the embedded control plane")(std::io::Error::other(cause))
}
