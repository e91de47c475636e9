//! Reads byte ranges of one version of a file, wherever it is.

use std::ops::Range;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use parking_lot::RwLock;

use super::clients::Clients;
use super::counters::{Counters, Purpose};
use super::local;
use super::place::Place;
use super::remote::Remote;
use super::version::FileRef;
use crate::error::{OriginError, Result};

/// A request costs about as much as this many unwanted bytes.
const REMOTE_GAP: u64 = 1 << 20;
const LOCAL_GAP: u64 = 4 << 10;
/// Larger reads go faster as parallel requests.
const MAX_JOINED: u64 = 16 << 20;

/// The local disk and every object store.
#[derive(Default)]
pub struct Stores {
    pub(crate) clients: Clients,
    pub(crate) counters: Counters,
    /// Where a table's log may point, besides its own folder. `None` is anywhere.
    pub(crate) allowed: RwLock<Option<Arc<[Place]>>>,
}

impl Stores {
    /// The store `root`, with the credentials to read `key` and what is under it.
    pub(super) fn remote<'a>(&'a self, root: &'a str, key: &str) -> Result<Remote<'a>> {
        let store = self.clients.for_reading(root, key)?;
        Ok(Remote::new(&self.counters, root, store))
    }

    /// Waits until no write can change a new file and leave it this version. Call it before the
    /// first read of a version.
    pub async fn settle(&self, file: &FileRef) -> Result<()> {
        let unsettled = file.parsed_version()?.unsettled_for(SystemTime::now());
        if !unsettled.is_zero() {
            tokio::time::sleep(unsettled).await;
        }
        Ok(())
    }

    /// Returns the bytes of each range, and how many bytes that took. Near ranges share a request.
    /// It fails with [`OriginError::Changed`] if the file no longer has this version.
    pub async fn read(
        &self,
        file: &FileRef,
        ranges: &[Range<u64>],
        purpose: Purpose,
    ) -> Result<(Vec<Bytes>, u64)> {
        if ranges.is_empty() {
            return Ok((Vec::new(), 0));
        }
        // `object_store` has no way to ask for such a key.
        if (file.url.split_once("://")).is_some_and(|(_, rest)| rest.contains("//")) {
            return Err(OriginError::empty_name(&file.url));
        }
        let place = Place::parse(&file.url)?;
        let gap = if matches!(place, Place::Local(_)) {
            LOCAL_GAP
        } else {
            REMOTE_GAP
        };
        let spans = coalesce(ranges, gap);
        let read = match place {
            Place::Local(path) => {
                self.counters.count_request();
                let (pinned, spans) = (file.clone(), spans.clone());
                blocking(&file.url, move || local::read(&path, &pinned, &spans)).await
            }
            Place::Remote { root, key } => self.remote(&root, &key)?.read(&key, file, &spans).await,
        };
        let buffers = read.map_err(OriginError::of_pinned_file)?;
        let total = spans.iter().map(|span| span.end - span.start).sum();
        self.counters.count_bytes(purpose, total);
        let slice = |range: &Range<u64>| {
            let index = spans.partition_point(|span| span.end < range.end);
            let start = spans[index].start;
            buffers[index].slice((range.start - start) as usize..(range.end - start) as usize)
        };
        Ok((ranges.iter().map(slice).collect(), total))
    }
}

/// Ascending spans that do not overlap, with each range inside one of them.
fn coalesce(ranges: &[Range<u64>], gap: u64) -> Vec<Range<u64>> {
    let mut sorted = ranges.to_vec();
    sorted.sort_unstable_by_key(|range| range.start);
    let mut spans: Vec<Range<u64>> = Vec::new();
    for range in sorted {
        match spans.last_mut() {
            Some(last)
                if range.start < last.end
                    || (range.start - last.end <= gap && range.end - last.start <= MAX_JOINED) =>
            {
                last.end = last.end.max(range.end);
            }
            _ => spans.push(range),
        }
    }
    spans
}

/// Runs file system calls or heavy parsing off the async threads.
pub(crate) async fn blocking<T: Send + 'static>(
    url: &str,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    (tokio::task::spawn_blocking(work).await)
        .map_err(|error| OriginError::unavailable(url, error))?
}
