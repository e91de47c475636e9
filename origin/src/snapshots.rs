//! Keeps each location's latest snapshot, and decides who may share a listing.
//!
//! A listing shows every write that finished before it *began*. So it serves a caller only if
//! it began no more than `max_staleness` before that caller asked. Callers that arrive too late
//! for the listing in flight all share the next one.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::{StreamExt, TryStreamExt, stream};
use lru::LruCache;
use parking_lot::Mutex;

use crate::footers::Footers;
use crate::listing::{self, Listing};
use crate::source::{Sources, blocking};
use crate::{FileRef, Location, OriginError, ParquetFile, Result, Snapshot};

const MAX_LOCATIONS: NonZeroUsize = NonZeroUsize::new(4096).unwrap();
const PARALLEL_FOOTERS: usize = 32;
/// How often to list again when a file changes before its footer is read.
const RELISTS: usize = 4;

pub(crate) struct Snapshots(Mutex<LruCache<Location, Arc<Slot>>>);

#[derive(Default)]
struct Slot {
    /// Held by the one caller that is listing.
    turn: tokio::sync::Mutex<()>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// When the last listing began, and what came of it.
    latest: Option<(Instant, Result<Arc<Snapshot>>)>,
    last_good: Option<Arc<Snapshot>>,
    invalidated: Option<Instant>,
}

impl State {
    fn answer(&self, asked: Instant, max_staleness: Duration) -> Option<Result<Arc<Snapshot>>> {
        let (began, outcome) = self.latest.as_ref()?;
        // Failures and unversioned files are shared only with those who were already waiting.
        let keeps = outcome
            .as_ref()
            .is_ok_and(|snapshot| snapshot.is_versioned());
        let is_fresh = *began > asked || (keeps && asked - *began < max_staleness);
        (is_fresh && self.invalidated < Some(*began)).then(|| outcome.clone())
    }
}

impl Default for Snapshots {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(MAX_LOCATIONS)))
    }
}

impl Snapshots {
    pub(crate) async fn get(
        &self,
        sources: &Sources,
        footers: &Footers,
        location: &Location,
        max_staleness: Duration,
    ) -> Result<Arc<Snapshot>> {
        let asked = Instant::now();
        let slot = self
            .0
            .lock()
            .get_or_insert_ref(location, Arc::default)
            .clone();
        if let Some(answer) = slot.state.lock().answer(asked, max_staleness) {
            return answer;
        }
        let _turn = slot.turn.lock().await;
        if let Some(answer) = slot.state.lock().answer(asked, max_staleness) {
            return answer;
        }
        let previous = slot.state.lock().last_good.clone();
        let began = Instant::now();
        let outcome = Refresh {
            sources,
            footers,
            location,
            previous,
        }
        .run()
        .await;
        let mut state = slot.state.lock();
        if let Ok(snapshot) = &outcome {
            state.last_good = Some(snapshot.clone());
        }
        state.latest = Some((began, outcome.clone()));
        outcome
    }

    pub(crate) fn invalidate(&self, location: &Location) {
        // `s3://bucket/t` and `s3://bucket/t/` are the same files.
        for (_, slot) in self
            .0
            .lock()
            .iter()
            .filter(|(key, _)| key.place() == location.place())
        {
            slot.state.lock().invalidated = Some(Instant::now());
        }
    }
}

struct Refresh<'a> {
    sources: &'a Sources,
    footers: &'a Footers,
    location: &'a Location,
    previous: Option<Arc<Snapshot>>,
}

impl Refresh<'_> {
    async fn run(&self) -> Result<Arc<Snapshot>> {
        for _ in 0..RELISTS {
            match self.attempt().await {
                Err(OriginError::Changed { .. }) => {}
                outcome => return outcome,
            }
        }
        self.attempt().await
    }

    async fn attempt(&self) -> Result<Arc<Snapshot>> {
        let listing = listing::list(self.sources, self.location).await?;
        match &self.previous {
            Some(previous) if *previous.listing() == listing => Ok(previous.clone()),
            _ if listing.files.is_empty() => self.without_files(listing),
            _ => {
                listing::refuse_enclosing_format(self.sources, &listing).await?;
                let opening: Vec<_> = listing
                    .files
                    .iter()
                    .map(|entry| self.open(&entry.file))
                    .collect();
                let files = stream::iter(opening)
                    .buffered(PARALLEL_FOOTERS)
                    .try_collect()
                    .await?;
                blocking(&self.location.text(), || {
                    Snapshot::new(listing, files).map(Arc::new)
                })
                .await
            }
        }
    }

    fn without_files(&self, listing: Listing) -> Result<Arc<Snapshot>> {
        let location = self.location.text();
        match &self.previous {
            Some(previous) if previous.listing().kind == listing::Kind::File => {
                Err(OriginError::NotFound { url: location })
            }
            Some(previous) => Ok(Arc::new(previous.emptied(listing))),
            None => Err(OriginError::NoFiles { location }),
        }
    }

    /// The footer cache may be smaller than the table, so the last snapshot is asked first.
    async fn open(&self, file: &FileRef) -> Result<Arc<ParquetFile>> {
        let known = self
            .previous
            .as_ref()
            .and_then(|previous| previous.file_at(&file.url));
        match known {
            Some(known) if known.file_ref() == file => Ok(known.clone()),
            // Boxed, so that the files that wait their turn take little room.
            _ => Box::pin(self.footers.open(self.sources, file)).await,
        }
    }
}
