//! Reads footers, once for each file version.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use lru::LruCache;
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use super::file::ParquetFile;
use crate::error::{OriginError, Result};
use crate::stores::access::{Stores, blocking};
use crate::stores::counters::Purpose;
use crate::stores::version::FileRef;

const CACHE_BYTES: usize = 256 << 20;
/// Most footers fit, and so take one request.
const FIRST_READ: u64 = 64 << 10;
/// The footer's length, then the magic.
const TRAILER: u64 = 8;
const MAX_FOOTER: u64 = 1 << 30;

type Flight = Arc<OnceCell<Result<Arc<ParquetFile>>>>;

pub(crate) struct Footers(Mutex<State>);

struct State {
    cache: LruCache<FileRef, (Arc<ParquetFile>, usize)>,
    bytes: usize,
    /// Each read in progress, and how many callers wait for it.
    flights: HashMap<FileRef, (Flight, usize)>,
}

impl Default for Footers {
    fn default() -> Self {
        Self(Mutex::new(State {
            cache: LruCache::unbounded(),
            bytes: 0,
            flights: HashMap::new(),
        }))
    }
}

impl Footers {
    pub(crate) async fn open(&self, stores: &Stores, file: &FileRef) -> Result<Arc<ParquetFile>> {
        let flight = {
            let mut state = self.0.lock();
            if let Some((found, _)) = state.cache.get(file) {
                return Ok(found.clone());
            }
            let (flight, callers) = state.flights.entry(file.clone()).or_default();
            *callers += 1;
            flight.clone()
        };
        let _seat = Seat {
            footers: self,
            file,
        };
        // If the caller that is reading is dropped, the next in line takes over.
        let load = || async {
            let opened = Arc::new(read(stores, file).await?);
            if file.is_versioned() {
                self.keep(&opened);
            }
            Ok(opened)
        };
        flight.get_or_init(load).await.clone()
    }

    fn keep(&self, file: &Arc<ParquetFile>) {
        let bytes = file.memory_size();
        let mut state = self.0.lock();
        state.bytes += bytes;
        if let Some((_, replaced)) = state
            .cache
            .put(file.file_ref().clone(), (file.clone(), bytes))
        {
            state.bytes -= replaced;
        }
        while state.bytes > CACHE_BYTES
            && state.cache.len() > 1
            && let Some((_, (_, freed))) = state.cache.pop_lru()
        {
            state.bytes -= freed;
        }
    }
}

/// The last caller to leave a flight removes it.
struct Seat<'a> {
    footers: &'a Footers,
    file: &'a FileRef,
}

impl Drop for Seat<'_> {
    fn drop(&mut self) {
        let mut state = self.footers.0.lock();
        if let Some((_, callers)) = state.flights.get_mut(self.file) {
            *callers -= 1;
            if *callers == 0 {
                state.flights.remove(self.file);
            }
        }
    }
}

async fn read(stores: &Stores, file: &FileRef) -> Result<ParquetFile> {
    stores.settle(file).await?;
    let footer = read_bytes(stores, file).await?;
    let pinned = file.clone();
    if footer.len() as u64 <= FIRST_READ {
        return ParquetFile::parse(pinned, &footer);
    }
    blocking(&file.url, move || ParquetFile::parse(pinned, &footer)).await
}

/// The encoded footer, without its trailer.
pub(crate) async fn read_bytes(stores: &Stores, file: &FileRef) -> Result<Bytes> {
    let invalid = |reason: &str| OriginError::invalid_file(&file.url, reason);
    let size = file.size;
    if size <= TRAILER {
        return Err(invalid(
            "it is too short; it is truncated or not a Parquet file",
        ));
    }
    let tail = read_range(stores, file, size.saturating_sub(FIRST_READ)..size).await?;
    let (before, length) = match &tail[..] {
        [before @ .., a, b, c, d, b'P', b'A', b'R', b'1'] => {
            (before.len(), u32::from_le_bytes([*a, *b, *c, *d]))
        }
        [.., b'P', b'A', b'R', b'E'] => return Err(invalid("it is encrypted")),
        _ => {
            return Err(invalid(
                "it does not end in PAR1; it is truncated or not a Parquet file",
            ));
        }
    };
    if let Some(start) = before.checked_sub(length as usize) {
        return Ok(tail.slice(start..before));
    }
    let end = size - TRAILER;
    if u64::from(length) > end.min(MAX_FOOTER) {
        return Err(invalid(&format!("its footer claims {length} bytes")));
    }
    read_range(stores, file, end - u64::from(length)..end).await
}

async fn read_range(stores: &Stores, file: &FileRef, range: Range<u64>) -> Result<Bytes> {
    let (mut buffers, _) = stores.read(file, &[range], Purpose::Footer).await?;
    Ok(buffers.pop().unwrap_or_default())
}
