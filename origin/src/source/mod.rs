//! Reads byte ranges of one version of a file, wherever it is.

mod failure;
mod local;
mod remote;
mod stores;
mod webdav;

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;

pub(crate) use remote::Remote;

use crate::place::Place;
use crate::{FileRef, OriginCounters, OriginError, Result};

/// A request costs about as much as this many unwanted bytes.
const REMOTE_GAP: u64 = 1 << 20;
const LOCAL_GAP: u64 = 4 << 10;
/// Larger reads go faster as parallel requests.
const MAX_JOINED: u64 = 16 << 20;

#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Footer,
    Data,
}

#[derive(Default)]
pub(crate) struct Sources {
    pub stores: stores::Stores,
    requests: AtomicU64,
    listings: AtomicU64,
    footer_bytes: AtomicU64,
    data_bytes: AtomicU64,
}

impl Sources {
    pub(crate) fn remote<'a>(&'a self, root: &'a str) -> Result<Remote<'a>> {
        Ok(Remote::new(self, root, self.stores.get(root)?))
    }

    /// Returns the bytes of each range, and how many bytes that took. Near ranges share a request.
    pub(crate) async fn read(
        &self,
        file: &FileRef,
        ranges: &[Range<u64>],
        purpose: Purpose,
    ) -> Result<(Vec<Bytes>, u64)> {
        if ranges.is_empty() {
            return Ok((Vec::new(), 0));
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
                self.count_request();
                let (pinned, spans) = (file.clone(), spans.clone());
                blocking(&file.url, move || local::read(&path, &pinned, &spans)).await
            }
            Place::Remote { root, key } => self.remote(&root)?.read(&key, file, &spans).await,
        };
        let buffers = read.map_err(OriginError::of_pinned_file)?;
        let total = spans.iter().map(|span| span.end - span.start).sum();
        match purpose {
            Purpose::Footer => self.footer_bytes.fetch_add(total, Relaxed),
            Purpose::Data => self.data_bytes.fetch_add(total, Relaxed),
        };
        let slice = |range: &Range<u64>| {
            let index = spans.partition_point(|span| span.end < range.end);
            let start = spans[index].start;
            buffers[index].slice((range.start - start) as usize..(range.end - start) as usize)
        };
        Ok((ranges.iter().map(slice).collect(), total))
    }

    pub(crate) fn count_request(&self) {
        self.requests.fetch_add(1, Relaxed);
    }

    pub(crate) fn count_listing(&self) {
        self.listings.fetch_add(1, Relaxed);
    }

    pub(crate) fn counters(&self) -> OriginCounters {
        OriginCounters {
            requests: self.requests.load(Relaxed),
            listings: self.listings.load(Relaxed),
            footer_bytes: self.footer_bytes.load(Relaxed),
            data_bytes: self.data_bytes.load(Relaxed),
        }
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
