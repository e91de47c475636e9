//! The coordinator's descriptions of tables, each kept fresh by a task of its own, so that one
//! slow or unreadable table does not hold up the planning of the others.

use std::cell::LazyCell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use hangar_cluster::{ClusterState, LayoutVersion};
use hangar_datafusion::{Error, Hangar, HangarTable, Split};
use hangar_origin::OriginError;
use hangar_planner::{Rule, TableSizes};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::Instant;

use crate::node::blocking;

/// How long planning waits for a table that has changed, before going on without it.
const PATIENCE: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_secs(5);
const MAX_ERROR_CHARS: usize = 1_000;

#[derive(Clone)]
struct Description {
    fingerprint: Option<u128>,
    sizes: Arc<TableSizes>,
}

/// A listing can fail and still tell something: that no file is left.
type Listed = (Option<Description>, Option<String>);

struct Entry {
    epoch: LayoutVersion,
    changed: Instant,
    description: Option<Description>,
    error: Option<String>,
    due: Instant,
    task: Option<AbortHandle>,
}

impl Entry {
    fn is_unknown(&self) -> bool {
        self.description.is_none() && self.error.is_none()
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        self.task.iter().for_each(AbortHandle::abort);
    }
}

pub(super) struct Catalog {
    hangar: Hangar,
    interval: Duration,
    entries: BTreeMap<String, Entry>,
    tasks: JoinSet<Listed>,
    /// Counts the changes to any description.
    pub generation: u64,
}

impl Catalog {
    pub fn new(hangar: &Hangar, interval: Duration) -> Self {
        Self {
            hangar: hangar.clone(),
            interval,
            entries: BTreeMap::new(),
            tasks: JoinSet::new(),
            generation: 0,
        }
    }

    /// Starts listing those of the tables with a layout, and of `hot`, that changed or are due.
    pub fn follow(&mut self, state: &ClusterState, hot: &BTreeSet<String>, now: Instant) {
        let epoch = |name: &str| Some(state.epochs.get(name)?.changed);
        self.entries.retain(|name, entry| {
            epoch(name) == Some(entry.epoch)
                && (state.layouts.contains_key(name) || hot.contains(name))
        });
        for name in state.layouts.keys().chain(hot) {
            let Some(epoch) = epoch(name) else { continue };
            let entry = self.entries.entry(name.clone()).or_insert(Entry {
                epoch,
                changed: now,
                description: None,
                error: None,
                due: now,
                task: None,
            });
            if entry.task.is_none() && entry.due <= now {
                let layout = state.layouts.get(name);
                let rules = layout.map(|it| it.rules.clone()).unwrap_or_default();
                let last = entry.description.clone();
                let task = list(self.hangar.clone(), name.clone(), rules, last);
                entry.task = Some(self.tasks.spawn(task));
            }
        }
    }

    /// Has a table listed again before the next plan.
    pub fn invalidate(&mut self, name: &str) {
        self.entries.remove(name);
    }

    /// Waits for a listing to end.
    pub async fn finish_one(&mut self) {
        let (task, (description, error)) = match self.tasks.join_next_with_id().await {
            Some(Ok(ended)) => ended,
            Some(Err(error)) => (error.id(), (None, Some(error.to_string()))),
            None => std::future::pending().await,
        };
        let mut entries = self.entries.iter_mut();
        let ran = |entry: &Entry| entry.task.as_ref().is_some_and(|it| it.id() == task);
        let Some((table, entry)) = entries.find(|(_, entry)| ran(entry)) else {
            return;
        };
        let error = error.map(|error| error.chars().take(MAX_ERROR_CHARS).collect::<String>());
        if let Some(error) = error.as_ref().filter(|_| entry.error.is_none()) {
            tracing::warn!(?table, ?error, "cannot plan a table");
        }
        let wait = if error.is_some() {
            RETRY
        } else {
            Duration::MAX
        };
        (entry.task, entry.due) = (None, Instant::now() + self.interval.min(wait));
        entry.error = error;
        if let Some(new) = description {
            let old = entry.description.as_ref();
            self.generation += u64::from(old.is_none_or(|old| old.fingerprint != new.fingerprint));
            entry.description = Some(new);
        }
    }

    /// Whether a table changed a moment ago and is about to be described.
    pub fn is_worth_waiting_for(&self, now: Instant) -> bool {
        let mut entries = self.entries.values();
        entries.any(|entry| entry.is_unknown() && now < entry.changed + PATIENCE)
    }

    /// When a listing is next due, or patience with one runs out.
    pub fn next_change(&self, now: Instant) -> Option<Instant> {
        let times = self.entries.values().map(|entry| match entry.task {
            Some(_) => entry.changed + PATIENCE,
            None => entry.due,
        });
        times.filter(|&time| time > now).min()
    }

    pub fn described(&self) -> Vec<Arc<TableSizes>> {
        let descriptions = self
            .entries
            .values()
            .filter_map(|it| it.description.as_ref());
        descriptions.map(|it| Arc::clone(&it.sizes)).collect()
    }

    pub fn listing(&self) -> BTreeSet<String> {
        let unknown = self.entries.iter().filter(|(_, entry)| entry.is_unknown());
        unknown.map(|(name, _)| name.clone()).collect()
    }

    pub fn unreadable(&self) -> BTreeMap<String, String> {
        let error = |(name, entry): (&String, &Entry)| Some((name.clone(), entry.error.clone()?));
        self.entries.iter().filter_map(error).collect()
    }
}

async fn list(hangar: Hangar, name: String, rules: Vec<Rule>, last: Option<Description>) -> Listed {
    let empty = Description {
        fingerprint: None,
        sizes: Arc::new(TableSizes::new(name.as_str(), [""; 0], Vec::new())),
    };
    let table = match hangar.outline(&name, Duration::ZERO).await {
        Ok(table) => table,
        Err(error @ Error::Origin(OriginError::NoFiles { .. })) => {
            return (Some(empty), Some(error.to_string()));
        }
        Err(error) => return (None, Some(error.to_string())),
    };
    if !table.snapshot().is_versioned() {
        let why = "gives its files neither an ETag nor a time, so they cannot be cached";
        return (Some(empty), Some(format!("{} {why}", table.location())));
    }
    let fingerprint = Some(table.snapshot().fingerprint());
    if last
        .as_ref()
        .is_some_and(|last| last.fingerprint == fingerprint)
    {
        return (last, None);
    }
    let table = match open_wanted(table, rules.clone()).await {
        Ok(table) => table,
        Err(error) => return (None, Some(error)),
    };
    let describe = blocking(move || {
        let mut sizes = TableSizes::from_snapshot(name.as_str(), table.snapshot());
        for filter in rules.into_iter().filter_map(|rule| rule.filter) {
            let splits = matching(&table, &filter)?;
            let splits = splits
                .iter()
                .map(|it| (it.file().url.clone(), it.row_group()));
            sizes.filters.insert(filter, splits.collect());
        }
        Ok(Arc::new(sizes))
    });
    match describe.await {
        Ok(sizes) => (Some(Description { fingerprint, sizes }), None),
        Err(error) => (None, Some(error)),
    }
}

/// Opens the files that some rule may want. The others are sized by what their log says.
async fn open_wanted(table: Arc<HangarTable>, rules: Vec<Rule>) -> Result<HangarTable, String> {
    let mut wanted = Vec::new();
    if table.splits().iter().any(Split::is_placeholder) {
        let table = Arc::clone(&table);
        wanted = blocking(move || wanted_by(&table, &rules)).await?;
    }
    table.opened(&wanted).await.map_err(|it| it.to_string())
}

fn wanted_by(table: &HangarTable, rules: &[Rule]) -> Result<Vec<Split>, String> {
    let sizes = LazyCell::new(|| TableSizes::from_snapshot(table.name(), table.snapshot()));
    let mut wanted = Vec::new();
    for rule in rules {
        let mut splits = match &rule.filter {
            Some(filter) => matching(table, filter)?,
            None => table.splits().to_vec(),
        };
        if let Some(globs) = &rule.files {
            let urls = sizes.urls_matching(globs);
            splits.retain(|split| urls.contains(&*split.file().url));
        }
        wanted.append(&mut splits);
    }
    Ok(wanted)
}

fn matching(table: &HangarTable, filter: &str) -> Result<Vec<Split>, String> {
    hangar_datafusion::splits_matching(table, filter)
        .map_err(|error| format!("in the filter {filter}: {error}"))
}
