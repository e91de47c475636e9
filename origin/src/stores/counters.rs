//! Counts requests and bytes.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// What has been asked of the origins so far.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct OriginCounters {
    /// Listings and reads. A listing of many pages counts once.
    pub requests: u64,
    /// Times that a location was listed.
    pub listings: u64,
    /// Bytes read for footers.
    pub footer_bytes: u64,
    /// Bytes read for column chunks.
    pub data_bytes: u64,
}

/// Why bytes are read, which decides where they are counted.
#[derive(Debug, Clone, Copy)]
pub enum Purpose {
    /// To learn what a file or a table holds.
    Footer,
    /// To decode rows.
    Data,
}

#[derive(Default)]
pub(crate) struct Counters {
    requests: AtomicU64,
    listings: AtomicU64,
    footer_bytes: AtomicU64,
    data_bytes: AtomicU64,
}

impl Counters {
    pub(crate) fn count_request(&self) {
        self.requests.fetch_add(1, Relaxed);
    }

    pub(super) fn count_listing(&self) {
        self.listings.fetch_add(1, Relaxed);
    }

    pub(super) fn count_bytes(&self, purpose: Purpose, bytes: u64) {
        match purpose {
            Purpose::Footer => self.footer_bytes.fetch_add(bytes, Relaxed),
            Purpose::Data => self.data_bytes.fetch_add(bytes, Relaxed),
        };
    }

    pub(crate) fn totals(&self) -> OriginCounters {
        OriginCounters {
            requests: self.requests.load(Relaxed),
            listings: self.listings.load(Relaxed),
            footer_bytes: self.footer_bytes.load(Relaxed),
            data_bytes: self.data_bytes.load(Relaxed),
        }
    }
}
