//! Keeps the results of queries, and answers repeated and narrower queries from them.
//!
//! A [`Key`] holds the versions of the files that were read, so an entry cannot be stale, only
//! unused. A result is recorded while it streams (`run`), and becomes an entry when it is whole
//! (`entries`). A scan's [`Shape`] lets an entry answer a query that it covers (`narrow`).
//! The same keys find the plans of recent queries (`plans`).

mod detach;
mod entries;
mod implies;
mod key;
mod narrow;
mod options;
mod plans;
mod run;
mod shape;

use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow::array::{RecordBatch, StringArray};
use datafusion::logical_expr::LogicalPlan;
use futures::{StreamExt, stream};
use parking_lot::Mutex;

use self::entries::Entry;
pub(crate) use self::entries::EntryInfo;
pub(crate) use self::key::{Key, Question};
use self::narrow::Narrowing;
pub use self::options::ResultCacheOptions;
pub(crate) use self::plans::{PlanCache, Plans, Runnable};
use self::run::Run;
pub(crate) use self::shape::Shape;
use crate::base::rows::{Reuse, Rows};
use crate::base::settings::Settings;
use crate::base::sql_error::Result;

type Entries = entries::Entries<Run>;

/// What a result cache has done since it was made, and what it holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ResultCacheStats {
    /// Queries answered by the entry of the same query.
    pub exact_hits: u64,
    /// Queries answered by the entry of a wider query.
    pub subsumed_hits: u64,
    /// Queries that waited for the same query of another caller.
    pub shared: u64,
    /// Queries that could have been answered, and were executed.
    pub misses: u64,
    /// The entries held.
    pub entries: usize,
    /// Their size.
    pub bytes: usize,
    /// The size of the results that are still being recorded.
    pub recording_bytes: usize,
}

#[derive(Clone)]
pub(crate) struct ResultCache {
    options: ResultCacheOptions,
    entries: Arc<Mutex<Entries>>,
}

/// The line that `EXPLAIN ANALYZE` adds about the result cache.
pub(crate) struct Note(Option<String>);

impl ResultCache {
    pub fn new(mut options: ResultCacheOptions) -> Self {
        options.entry_bytes = options.entry_bytes.min(options.budget_bytes);
        Self {
            entries: Arc::new(Mutex::new(Entries::new(&options))),
            options,
        }
    }

    /// The result of the same query: from its entry, or from a caller who is running it now.
    pub async fn replay(&self, key: &Key, ttl: Duration) -> Result<Option<Rows>> {
        let found = Found::among(&mut self.entries.lock(), key, ttl);
        match found {
            Some(found) => found.rows().await,
            None => Ok(None),
        }
    }

    /// The result of `plan`, cut from the entry of a wider query.
    pub fn narrow(
        &self,
        key: &Key,
        shape: &Shape,
        plan: &LogicalPlan,
        settings: &Settings,
    ) -> Option<Rows> {
        let (entry, narrowing) = self.smallest_cover(key, shape, settings)?;
        // The query itself may not meet the row that fails here, so it gets its own chance.
        let rows = narrowing
            .apply(&entry, plan.schema().as_arrow(), settings)
            .ok()?;
        let mut entries = self.entries.lock();
        entries.stats.subsumed_hits += 1;
        entries.count_hit(&entry);
        Some(rows.reused(Reuse::Subsumed))
    }

    /// Streams `rows`, and keeps them once they are whole. They are dropped unpolled if another
    /// caller got here first.
    pub async fn record(
        &self,
        key: Key,
        shape: Option<Shape>,
        ttl: Duration,
        rows: Rows,
    ) -> Result<Rows> {
        let found = {
            let mut entries = self.entries.lock();
            match Found::among(&mut entries, &key, ttl) {
                Some(found) => found,
                None => {
                    entries.stats.misses += 1;
                    if entries.is_too_large(&key) {
                        return Ok(rows);
                    }
                    let key = Arc::new(key);
                    let run = Run::new(self.clone(), Arc::clone(&key), shape, rows);
                    entries.running.insert(key, Arc::downgrade(&run));
                    return Ok(run.lead());
                }
            }
        };
        Ok(found.rows().await?.unwrap_or(rows))
    }

    /// Says what the cache does for a query, and changes nothing.
    pub fn explain(
        &self,
        question: Question,
        plan: &LogicalPlan,
        settings: &Settings,
    ) -> Result<Note> {
        if !self.is_on(settings) {
            return Ok(Note(None));
        }
        let key = match Key::of(question, plan, settings) {
            Ok(key) => key,
            Err(reason) => return Ok(Note(Some(format!("not kept: {reason}")))),
        };
        let same = self
            .entries
            .lock()
            .get(&key, settings.result_ttl(), Instant::now());
        let found = match same {
            Some(entry) => Some(("the same", entry)),
            None => Shape::of(&settings.optimize(plan.clone())?)
                .and_then(|shape| self.smallest_cover(&key, &shape, settings))
                .map(|(entry, _)| ("a wider", entry)),
        };
        Ok(Note(Some(match found {
            None => "miss".to_owned(),
            Some((which, entry)) => format!(
                "reused: the result of {which} query, kept {:.1?} ago, answers this one. The plan \
                 above was run only to be measured",
                entry.made.elapsed()
            ),
        })))
    }

    /// Drops the entries that read `table`.
    pub fn forget(&self, table: &str) {
        self.entries
            .lock()
            .remove_where(|entry| entry.key.tables().any(|name| name == table));
    }

    pub fn list(&self) -> Vec<EntryInfo> {
        self.entries.lock().list(Instant::now())
    }

    pub fn stats(&self) -> ResultCacheStats {
        self.entries.lock().stats
    }

    pub fn is_on(&self, settings: &Settings) -> bool {
        self.options.entry_bytes > 0 && !settings.result_ttl().is_zero()
    }

    /// The smallest entry that covers `shape`.
    fn smallest_cover(
        &self,
        key: &Key,
        shape: &Shape,
        settings: &Settings,
    ) -> Option<(Arc<Entry>, Narrowing)> {
        let mut scans = self
            .entries
            .lock()
            .scans(key, settings.result_ttl(), Instant::now());
        scans.sort_by_key(|entry| entry.bytes);
        let mut prover = implies::Prover::default();
        scans.into_iter().find_map(|entry| {
            let narrowing = Narrowing::between(entry.shape.as_ref()?, shape, &mut prover)?;
            Some((entry, narrowing))
        })
    }
}

enum Found {
    Entry(Arc<Entry>),
    Run(Arc<Run>),
}

impl Found {
    fn among(entries: &mut Entries, key: &Key, ttl: Duration) -> Option<Self> {
        if let Some(entry) = entries.get(key, ttl, Instant::now()) {
            entries.stats.exact_hits += 1;
            entries.count_hit(&entry);
            return Some(Self::Entry(entry));
        }
        let run = entries.running.get(key)?.upgrade()?;
        entries.stats.shared += 1;
        Some(Self::Run(run))
    }

    /// `None` if the result turns out to be too large to share.
    async fn rows(self) -> Result<Option<Rows>> {
        match self {
            Self::Entry(entry) => {
                let rows = Rows::of(Arc::clone(&entry.schema), entry.batches.clone());
                Ok(Some(rows.reused(Reuse::Exact)))
            }
            Self::Run(run) => Ok(run.follow().await?.map(|rows| rows.reused(Reuse::Shared))),
        }
    }
}

impl Note {
    pub fn append_to(self, explanation: Rows) -> Result<Rows> {
        let Some(note) = self.0 else {
            return Ok(explanation);
        };
        let schema = Arc::clone(explanation.schema());
        let cell = |text: &str| Arc::new(StringArray::from(vec![text])) as _;
        let columns = vec![cell("Result Cache"), cell(&note)];
        let line = RecordBatch::try_new(Arc::clone(&schema), columns)?;
        Ok(Rows::new(
            schema,
            explanation.chain(stream::iter([Ok(line)])),
        ))
    }
}
