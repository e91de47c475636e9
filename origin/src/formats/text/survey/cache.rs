//! Finds a survey in memory, on disk or on another node, and makes it only if none has it.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;

use futures::future::BoxFuture;
use lru::LruCache;
use parking_lot::Mutex;
use tokio::sync::{OnceCell, Semaphore};

use super::record::{REVISION, Survey};
use super::scan;
use super::shelf::Shelf;
use crate::error::{OriginError, Result};
use crate::formats::text::settings::Settings;
use crate::stores::access::{Stores, blocking};
use crate::stores::version::FileRef;

const MEMORY_BYTES: usize = 256 << 20;
/// What an entry takes besides its survey.
const ENTRY_BYTES: usize = 1024;
/// A smaller file is read in less time than other nodes take to answer.
const WORTH_ASKING_BYTES: u64 = 256 << 10;

/// The other nodes of a cluster.
pub trait SurveyPeers: Send + Sync {
    /// What one of them answers from [`Origins::known_survey`](crate::Origins::known_survey).
    fn ask<'a>(&'a self, url: &'a str, key: &'a str) -> BoxFuture<'a, Option<Vec<u8>>>;
}

/// Empty while the survey is being found. A file's faults are kept too: they will not go away.
type Entry = Arc<OnceCell<Result<Arc<Survey>>>>;

pub(crate) struct Surveys {
    memory: Mutex<Memory>,
    shelf: Mutex<Option<Arc<Shelf>>>,
    peers: Mutex<Option<Arc<dyn SurveyPeers>>>,
    room: Arc<Semaphore>,
}

struct Memory {
    entries: LruCache<String, (Entry, usize)>,
    bytes: usize,
}

impl Default for Surveys {
    fn default() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let entries = LruCache::unbounded();
        Self {
            memory: Mutex::new(Memory { entries, bytes: 0 }),
            shelf: Mutex::default(),
            peers: Mutex::default(),
            room: Arc::new(Semaphore::new(cores + 1)),
        }
    }
}

impl Memory {
    /// The entry of `key`, which is now known to take at least `bytes`.
    fn entry(&mut self, key: &str, bytes: usize) -> Entry {
        let (entry, size) = self.entries.get_or_insert_mut_ref(key, Default::default);
        self.bytes += bytes.saturating_sub(*size);
        *size = bytes.max(*size);
        let entry = entry.clone();
        while self.bytes > MEMORY_BYTES
            && self.entries.len() > 1
            && let Some((_, (_, freed))) = self.entries.pop_lru()
        {
            self.bytes -= freed;
        }
        entry
    }
}

impl Surveys {
    pub fn keep_in(&self, folder: PathBuf) {
        *self.shelf.lock() = Some(Arc::new(Shelf::new(folder)));
    }

    pub fn share_with(&self, peers: Arc<dyn SurveyPeers>) {
        *self.peers.lock() = Some(peers);
    }

    /// For another node. It reads no origin.
    pub async fn known(&self, url: &str, key: &str) -> Option<Vec<u8>> {
        key.strip_prefix(&format!("{url:?} "))?;
        let entry = self.memory.lock().entries.peek(key).map(|it| it.0.clone());
        let survey = match entry.and_then(|entry| entry.get()?.clone().ok()) {
            Some(survey) => survey,
            None => self.shelved(key).await?,
        };
        Some(survey.to_bytes(key))
    }

    pub async fn get(
        &self,
        stores: &Stores,
        file: &FileRef,
        settings: &Settings,
    ) -> Result<Arc<Survey>> {
        let Settings {
            is_json, options, ..
        } = settings;
        let key = format!(
            "{:?} {REVISION} {is_json} {options:?}\n{}",
            file.url,
            file.stored_version()
        );
        let entry = self.memory.lock().entry(&key, ENTRY_BYTES);
        let find = || async {
            match self.find(stores, file, settings, &key).await {
                found @ (Ok(_) | Err(OriginError::InvalidText { .. })) => Ok(found),
                Err(passing) => Err(passing),
            }
        };
        let survey = entry.get_or_try_init(find).await?.clone()?;
        self.memory
            .lock()
            .entry(&key, ENTRY_BYTES + survey.memory_size());
        Ok(survey)
    }

    async fn find(
        &self,
        stores: &Stores,
        file: &FileRef,
        settings: &Settings,
        key: &str,
    ) -> Result<Arc<Survey>> {
        if let Some(survey) = self.shelved(key).await {
            return Ok(survey);
        }
        let peers = self.peers.lock().clone();
        let answer = match peers.filter(|_| file.size >= WORTH_ASKING_BYTES) {
            Some(peers) => peers.ask(&file.url, key).await,
            None => None,
        };
        let survey = Arc::new(
            match answer.and_then(|bytes| Survey::from_bytes(key, &bytes)) {
                Some(survey) => survey,
                None => scan::survey(stores, file, settings, &self.room).await?,
            },
        );
        let shelf = self.shelf.lock().clone();
        if let Some(shelf) = shelf.filter(|_| file.is_versioned()) {
            let (key, survey) = (key.to_owned(), survey.clone());
            let put = move || Ok(shelf.put(without_version(&key), &survey.to_bytes(&key)));
            if let Err(error) = blocking(&file.url, put).await? {
                tracing::warn!(%error, file = ?file.url, "a restart will have to read this file again");
            }
        }
        Ok(survey)
    }

    async fn shelved(&self, key: &str) -> Option<Arc<Survey>> {
        let (shelf, key) = (self.shelf.lock().clone()?, key.to_owned());
        let get = move || Survey::from_bytes(&key, &shelf.get(without_version(&key))?);
        tokio::task::spawn_blocking(get).await.ok()?.map(Arc::new)
    }
}

/// On disk, the survey of a new version takes the place of the last one's.
fn without_version(key: &str) -> &str {
    key.lines().next().unwrap_or(key)
}
