//! Keeps each location's latest snapshot, and decides who may share a listing.
//!
//! A listing shows every write that finished before it *began*. So it serves a caller only if
//! it began no more than `max_staleness` before that caller asked. Callers that arrive too late
//! for the listing in flight all share the next one.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::{Duration, Instant};

use lru::LruCache;
use parking_lot::Mutex;

use super::snapshot::Snapshot;
use crate::error::{OriginError, Result};
use crate::formats::registry::Formats;
use crate::formats::seam::format::TableOptions;
use crate::stores::access::{Stores, blocking};
use crate::stores::location::Location;

const MAX_LOCATIONS: NonZeroUsize = NonZeroUsize::new(4096).unwrap();
/// Each holds all the files of its version, and a client may ask for one version after another.
const MAX_EARLIER_VERSIONS: NonZeroUsize = NonZeroUsize::new(32).unwrap();
/// How often to list again when a file changes before its footer is read.
const RELISTS: usize = 4;

type Slots = Mutex<LruCache<(Location, TableOptions), Arc<Slot>>>;

pub(crate) struct Snapshots {
    latest: Slots,
    earlier: Slots,
}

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
        Self {
            latest: Mutex::new(LruCache::new(MAX_LOCATIONS)),
            earlier: Mutex::new(LruCache::new(MAX_EARLIER_VERSIONS)),
        }
    }
}

impl Snapshots {
    pub(crate) async fn get(
        &self,
        stores: &Stores,
        formats: &Formats,
        location: &Location,
        options: &TableOptions,
        max_staleness: Duration,
    ) -> Result<Arc<Snapshot>> {
        let asked = Instant::now();
        let slots = options.as_of.map_or(&self.latest, |_| &self.earlier);
        let slot = slots
            .lock()
            .get_or_insert((location.clone(), options.clone()), Arc::default)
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
            stores,
            formats,
            location,
            options,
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
        for slots in [&self.latest, &self.earlier] {
            let slots = slots.lock();
            for (_, slot) in slots
                .iter()
                .filter(|((key, _), _)| key.place() == location.place())
            {
                slot.state.lock().invalidated = Some(Instant::now());
            }
        }
    }
}

struct Refresh<'a> {
    stores: &'a Stores,
    formats: &'a Formats,
    location: &'a Location,
    options: &'a TableOptions,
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
        let previous = (self.previous.as_deref()).map(|it| (it.format(), it.contents()));
        let listing = (self.formats).contents(self.stores, self.location, self.options, previous);
        let (location, (format, contents)) = (self.location.text(), listing.await?);
        let Some(contents) = contents else {
            return (self.previous.clone()).ok_or(OriginError::NoFiles { location });
        };
        let assemble = move || Snapshot::new(location, format, contents).map(Arc::new);
        blocking(&self.location.text(), assemble).await
    }
}
