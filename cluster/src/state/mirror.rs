//! Turns the backend's keys into a [`ClusterState`], and keeps it up to date.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use hangar_planner::LayoutVersion;
use serde::de::DeserializeOwned;
use tokio::sync::watch;

use super::ClusterState;
use crate::backend::{Backend, Change, Changes, Entry, Listing, Revision};
use crate::base::error::{ClusterError, Result};
use crate::records::keys::{self, Coordinator, Key, PlanHead, StoredLayout, StoredLayoutVersion};
use crate::records::pages;
use crate::records::record::{self, Record};

const FIRST_RETRY: Duration = Duration::from_millis(50);
const LAST_RETRY: Duration = Duration::from_secs(1);

pub(crate) struct Mirror {
    state: ClusterState,
    /// Pages that no head has published yet.
    pages: BTreeMap<String, Vec<u8>>,
    /// When the plan in `state` was published. Listing again need not decode it again.
    plan_revision: Revision,
    feed: watch::Sender<Arc<ClusterState>>,
}

impl Mirror {
    /// Refuses a state that a newer version wrote. A damaged value is logged and passed over, so
    /// that one bad key does not keep every node down.
    pub fn open(listing: Listing) -> Result<(Self, watch::Receiver<Arc<ClusterState>>)> {
        let (feed, states) = watch::channel(Arc::default());
        let mut mirror = Self {
            state: ClusterState::default(),
            pages: BTreeMap::new(),
            plan_revision: 0,
            feed,
        };
        let mut problems = mirror.reset(listing).into_iter();
        match problems.find(|error| matches!(error, ClusterError::NewerFormat { .. })) {
            Some(error) => Err(error),
            None => Ok((mirror, states)),
        }
    }

    /// Whatever ends a watch (a restart, a compaction, a lost link), the cure is to list again.
    pub async fn run(mut self, backend: Arc<dyn Backend>) {
        let mut retry = FIRST_RETRY;
        loop {
            let error = match backend.watch().await {
                Err(error) => error,
                Ok((listing, mut feed)) => {
                    if self.state.outage.is_some() {
                        tracing::info!("the control plane is back");
                    }
                    let Some(reset) = self.aside(|mirror| mirror.reset(listing)).await else {
                        return;
                    };
                    self = reset;
                    loop {
                        match feed.next().await {
                            Some(Ok(changes)) if publishes_plan(&changes) => {
                                let applied = self.aside(|mirror| mirror.apply(changes)).await;
                                let Some(applied) = applied else { return };
                                self = applied;
                            }
                            Some(Ok(changes)) => drop(self.apply(changes)),
                            Some(Err(error)) => break error,
                            None => break ClusterError::Closed,
                        }
                        retry = FIRST_RETRY;
                    }
                }
            };
            if self.state.outage.is_none() {
                tracing::warn!(%error, "serving from the last known state");
            }
            let outage = Some(error.to_string());
            if self.state.outage != outage {
                self.state.outage = outage;
                self.feed.send_replace(Arc::new(self.state.clone()));
            }
            tokio::time::sleep(retry).await;
            retry = LAST_RETRY.min(retry * 2);
        }
    }

    /// Decoding a large plan takes long, and this thread also renews the lease.
    async fn aside<T>(
        mut self,
        work: impl FnOnce(&mut Self) -> T + Send + 'static,
    ) -> Option<Self> {
        let work = tokio::task::spawn_blocking(move || {
            work(&mut self);
            self
        });
        work.await.ok()
    }

    fn reset(&mut self, Listing { revision, entries }: Listing) -> Vec<ClusterError> {
        let old = std::mem::take(&mut self.state);
        if entries.iter().any(|entry| entry.key == keys::CACHE_VERSION) {
            self.state.plan = old.plan;
        } else {
            self.plan_revision = 0;
        }
        self.pages.clear();
        let changes = entries.into_iter().map(Change::Put).collect();
        self.apply(Changes { revision, changes })
    }

    fn apply(&mut self, Changes { revision, changes }: Changes) -> Vec<ClusterError> {
        let mut problems = Vec::new();
        let mut head = None;
        for change in changes {
            match change {
                // It comes last, as a listing has it before its pages.
                Change::Put(entry) if entry.key == keys::CACHE_VERSION => head = Some(entry),
                Change::Put(entry) => {
                    self.state.newer.remove(&entry.key);
                    let problem = self.put(entry).err();
                    if let Some(ClusterError::NewerFormat { what, found, known }) = &problem {
                        self.state.newer.insert(what.clone(), (*found, *known));
                    }
                    problems.extend(problem);
                }
                Change::Delete(key) => self.delete(&key),
            }
        }
        problems.extend(head.and_then(|head| self.publish(&head).err()));
        for error in &problems {
            tracing::error!(%error, "ignoring a value in the control plane");
        }
        self.state.revision = revision;
        self.feed.send_replace(Arc::new(self.state.clone()));
        problems
    }

    fn publish(&mut self, entry: &Entry) -> Result<()> {
        let head: PlanHead = record::decode(&entry.key, &entry.value)?;
        let prefix = keys::plan_pages(head.header.cache_version);
        let pages = self.pages.extract_if(.., |key, _| key.starts_with(&prefix));
        let pages: Vec<_> = pages.collect();
        if entry.modified != self.plan_revision || head.header != *self.state.plan.header() {
            self.state.plan = Arc::new(pages::assemble(head, &pages)?);
            self.plan_revision = entry.modified;
        }
        Ok(())
    }

    fn put(&mut self, entry: Entry) -> Result<()> {
        let (key, value, state) = (entry.key.as_str(), &entry.value, &mut self.state);
        match Key::parse(key) {
            Key::Table(name) => define(&mut state.tables, name, &entry)?,
            Key::View(name) => define(&mut state.views, name, &entry)?,
            Key::Layout(version, table) => put_layout(state, version, table, &entry)?,
            Key::LayoutVersion => {
                let StoredLayoutVersion { layout_version } = record::decode(key, value)?;
                state.layout_version = layout_version;
            }
            Key::Review => state.review = Arc::new(record::decode(key, value)?),
            Key::Node(id) => {
                state
                    .nodes
                    .insert(id, Arc::new(record::decode(key, value)?));
            }
            Key::Sizes(id, page) => {
                let sizes = state.sizes.entry(id).or_default();
                sizes.pages.insert(page, value.as_slice().into());
            }
            Key::Coordinator => {
                state.term = entry.modified;
                state.coordinator = Some(record::decode::<Coordinator>(key, value)?.node);
            }
            Key::Page => {
                self.pages.insert(entry.key, entry.value);
            }
            Key::Unwatched => {}
        }
        Ok(())
    }

    fn delete(&mut self, key: &str) {
        let state = &mut self.state;
        state.newer.remove(key);
        match Key::parse(key) {
            Key::Table(name) => drop(Arc::make_mut(&mut state.tables).remove(name)),
            Key::View(name) => drop(Arc::make_mut(&mut state.views).remove(name)),
            // The transaction that deletes a table's old layout may have put its new one first.
            Key::Layout(version, table) => {
                if state
                    .epochs
                    .get(table)
                    .is_some_and(|epoch| epoch.changed == version)
                {
                    Arc::make_mut(&mut state.epochs).remove(table);
                    Arc::make_mut(&mut state.layouts).remove(table);
                }
            }
            Key::LayoutVersion => state.layout_version = LayoutVersion::default(),
            Key::Review => state.review = Arc::default(),
            Key::Node(id) => drop(state.nodes.remove(&id)),
            Key::Sizes(id, page) => {
                if let Some(sizes) = state.sizes.get_mut(&id) {
                    sizes.pages.remove(&page);
                }
                state.sizes.retain(|_, sizes| !sizes.pages.is_empty());
            }
            Key::Coordinator => (state.coordinator, state.term) = (None, 0),
            Key::Page => drop(self.pages.remove(key)),
            Key::Unwatched => {}
        }
    }
}

fn publishes_plan(changes: &Changes) -> bool {
    let head = |change: &Change| matches!(change, Change::Put(it) if it.key == keys::CACHE_VERSION);
    changes.changes.iter().any(head)
}

/// A definition that cannot be read still ends the one before, which would give stale answers.
fn define<T: Record + Clone + DeserializeOwned>(
    definitions: &mut Arc<BTreeMap<String, T>>,
    name: &str,
    entry: &Entry,
) -> Result<()> {
    let definitions = Arc::make_mut(definitions);
    definitions.remove(name);
    definitions.insert(name.into(), record::decode(&entry.key, &entry.value)?);
    Ok(())
}

fn put_layout(
    state: &mut ClusterState,
    version: LayoutVersion,
    table: &str,
    entry: &Entry,
) -> Result<()> {
    let epochs = Arc::make_mut(&mut state.epochs);
    let epoch = epochs.entry(table.to_owned()).or_default();
    if version < epoch.changed {
        return Ok(());
    }
    epoch.changed = version;
    let StoredLayout { layout, uncached } = record::decode(&entry.key, &entry.value)?;
    epoch.uncached = uncached;
    let layouts = Arc::make_mut(&mut state.layouts);
    if layout.is_empty() {
        layouts.remove(table);
    } else {
        layouts.insert(table.to_owned(), layout);
    }
    Ok(())
}
