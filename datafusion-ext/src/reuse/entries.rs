//! The whole results that are held, within a byte budget and a retention time.

use std::collections::{HashMap, VecDeque};
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant, SystemTime};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use lru::LruCache;

use super::key::{World, digest};
use super::{Key, ResultCacheOptions, ResultCacheStats, Shape};

const FIRST_RETENTION: Duration = Duration::from_secs(5 * 60);
const SWEEP_INTERVAL: Duration = Duration::from_secs(10);
/// How many of a table's latest scans a query is compared with, which bounds what a miss costs.
const SCANS_PER_TABLE: usize = 32;
const REMEMBERED_AS_TOO_LARGE: NonZeroUsize = NonZeroUsize::new(4096).unwrap();

/// A whole result. Readers hold its buffers, so evicting it never cuts a replay short.
pub(super) struct Entry {
    pub key: Arc<Key>,
    pub shape: Option<Shape>,
    pub schema: SchemaRef,
    pub batches: Vec<RecordBatch>,
    pub bytes: usize,
    pub made: Instant,
    pub created: SystemTime,
    pub hits: AtomicU64,
}

/// A row of `hangar.results`. It has no SQL text, which may hold another client's secrets.
pub(crate) struct EntryInfo {
    pub tables: String,
    pub rows: usize,
    pub bytes: usize,
    pub hits: u64,
    pub created: SystemTime,
    pub expires: Option<SystemTime>,
}

/// `Run` is a query whose result is being recorded. It becomes an entry under the same lock.
pub(super) struct Entries<Run> {
    pub stats: ResultCacheStats,
    pub running: HashMap<Arc<Key>, Weak<Run>>,
    by_key: LruCache<Arc<Key>, Arc<Entry>>,
    /// The entries that have a shape, the latest used last.
    scans: HashMap<Arc<World>, VecDeque<Arc<Entry>>>,
    too_large: LruCache<u128, ()>,
    budget: usize,
    retention: Duration,
    max_retention: Duration,
    swept: Instant,
}

impl<Run> Entries<Run> {
    pub fn new(options: &ResultCacheOptions) -> Self {
        Self {
            stats: ResultCacheStats::default(),
            running: HashMap::new(),
            by_key: LruCache::unbounded(),
            scans: HashMap::new(),
            too_large: LruCache::new(REMEMBERED_AS_TOO_LARGE),
            budget: options.budget_bytes,
            retention: FIRST_RETENTION.min(options.max_retention),
            max_retention: options.max_retention,
            swept: Instant::now(),
        }
    }

    pub fn get(&mut self, key: &Key, ttl: Duration, now: Instant) -> Option<Arc<Entry>> {
        let oldest = self.oldest_accepted(ttl, now);
        let entry = self.by_key.peek(key)?;
        (now - entry.made <= oldest).then(|| Arc::clone(entry))
    }

    /// The scans of the same file versions under the same settings.
    pub fn scans(&mut self, key: &Key, ttl: Duration, now: Instant) -> Vec<Arc<Entry>> {
        let oldest = self.oldest_accepted(ttl, now);
        let scans = self.scans.get(&key.world).into_iter().flatten();
        scans
            .filter(|entry| now - entry.made <= oldest)
            .cloned()
            .collect()
    }

    pub fn count_hit(&mut self, entry: &Arc<Entry>) {
        entry.hits.fetch_add(1, Ordering::Relaxed);
        if self
            .by_key
            .get(&entry.key)
            .is_some_and(|held| Arc::ptr_eq(held, entry))
        {
            self.list_scan(entry);
        }
    }

    pub fn insert(&mut self, entry: Entry) {
        if let Some(old) = self.by_key.pop(&entry.key) {
            self.release(&old);
        }
        while self.stats.bytes + entry.bytes > self.budget {
            let Some((_, oldest)) = self.by_key.pop_lru() else {
                return;
            };
            self.release(&oldest);
        }
        let entry = Arc::new(entry);
        self.stats.entries += 1;
        self.stats.bytes += entry.bytes;
        self.list_scan(&entry);
        self.by_key.put(Arc::clone(&entry.key), entry);
    }

    pub fn remove_where(&mut self, unwanted: impl Fn(&Entry) -> bool) {
        let held = self.by_key.iter().map(|(_, entry)| entry);
        for entry in held
            .filter(|entry| unwanted(entry))
            .cloned()
            .collect::<Vec<_>>()
        {
            self.by_key.pop(&entry.key);
            self.release(&entry);
        }
    }

    /// Takes room for a result that is being recorded. Together these get a budget of their own.
    pub fn reserve(&mut self, bytes: usize) -> bool {
        let fits = self.stats.recording_bytes + bytes <= self.budget;
        if fits {
            self.stats.recording_bytes += bytes;
        }
        fits
    }

    /// Spares later runs of this query the work of recording it.
    pub fn mark_too_large(&mut self, key: &Key) {
        self.too_large.put(digest([key]), ());
    }

    pub fn is_too_large(&mut self, key: &Key) -> bool {
        !self.too_large.is_empty() && self.too_large.get(&digest([key])).is_some()
    }

    pub fn list(&mut self, now: Instant) -> Vec<EntryInfo> {
        self.sweep(now);
        let describe = |entry: &Entry| EntryInfo {
            tables: entry.key.tables().collect::<Vec<_>>().join(", "),
            rows: entry.batches.iter().map(RecordBatch::num_rows).sum(),
            bytes: entry.bytes,
            hits: entry.hits.load(Ordering::Relaxed),
            created: entry.created,
            expires: entry.created.checked_add(self.retention),
        };
        self.by_key
            .iter()
            .map(|(_, entry)| describe(entry))
            .collect()
    }

    /// The greatest age that a client with `ttl` is served. Retention grows to meet it.
    fn oldest_accepted(&mut self, ttl: Duration, now: Instant) -> Duration {
        if now - self.swept >= SWEEP_INTERVAL {
            self.sweep(now);
        }
        let oldest = ttl.min(self.max_retention);
        self.retention = self.retention.max(oldest);
        oldest
    }

    fn sweep(&mut self, now: Instant) {
        self.swept = now;
        let retention = self.retention;
        self.remove_where(|entry| now - entry.made > retention);
    }

    fn list_scan(&mut self, entry: &Arc<Entry>) {
        if entry.shape.is_some() {
            let scans = self.scans.entry(Arc::clone(&entry.key.world)).or_default();
            scans.retain(|other| !Arc::ptr_eq(other, entry));
            if scans.len() == SCANS_PER_TABLE {
                scans.pop_front();
            }
            scans.push_back(Arc::clone(entry));
        }
    }

    fn release(&mut self, entry: &Arc<Entry>) {
        self.stats.entries -= 1;
        self.stats.bytes -= entry.bytes;
        if let Some(scans) = self.scans.get_mut(&entry.key.world) {
            scans.retain(|other| !Arc::ptr_eq(other, entry));
            if scans.is_empty() {
                self.scans.remove(&entry.key.world);
            }
        }
    }
}
