//! One chunk that is held: where its bytes are, and how it has been used.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use bytes::Bytes;
use parking_lot::Mutex;

use super::{ChunkInfo, Tier};
use crate::base::error::{Result, ensure};
use crate::base::key::Class;
use crate::chunk::{Chunk, Trust};
use crate::segment::{Mapping, Record};

pub(super) fn now_micros() -> u64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |since| since.as_micros() as u64)
}

#[derive(Clone)]
pub(super) enum Source {
    Mapped {
        mapping: Arc<Mapping>,
        offset: usize,
    },
    /// On its way into a segment.
    Heap(Bytes),
}

struct Place {
    source: Source,
    trust: Trust,
    /// Parsed on first use.
    chunk: Option<Chunk>,
}

pub(super) struct Entry {
    /// The tick at which it was made, which no other entry shares.
    pub id: u64,
    pub record: Record,
    pub hits: AtomicU64,
    /// A tick of the store's clock.
    pub last_use: AtomicU64,
    pub accessed_micros: AtomicU64,
    pub damaged: AtomicBool,
    place: Mutex<Place>,
}

impl Entry {
    pub fn new(id: u64, record: Record, source: Source, trust: Trust) -> Arc<Self> {
        Arc::new(Self {
            id,
            hits: 0.into(),
            last_use: id.into(),
            accessed_micros: record.created_micros.into(),
            damaged: false.into(),
            place: Mutex::new(Place {
                source,
                trust,
                chunk: None,
            }),
            record,
        })
    }

    fn bytes_at(&self, source: &Source) -> Bytes {
        match source {
            Source::Mapped { mapping, offset } => {
                mapping.bytes().slice(*offset..offset + self.record.len)
            }
            Source::Heap(bytes) => bytes.clone(),
        }
    }

    /// The stored bytes, unchecked.
    pub fn bytes(&self) -> Bytes {
        self.bytes_at(&self.place.lock().source)
    }

    /// The chunk. The first caller checks it, while any others wait.
    pub fn load(&self) -> Result<Chunk> {
        let mut place = self.place.lock();
        if let Some(chunk) = &place.chunk {
            return Ok(chunk.clone());
        }
        let (chunk, record) = (
            Chunk::parse(self.bytes_at(&place.source), place.trust)?,
            &self.record,
        );
        let as_listed = chunk.checksum() == record.checksum
            && chunk.rows() as u64 == record.rows
            && *chunk.data_type() == record.key.data_type;
        ensure(as_listed, "a chunk is not the one that its segment lists")?;
        place.trust = Trust::Own;
        Ok(place.chunk.insert(chunk).clone())
    }

    /// Points at another copy of the bytes, and returns the old source.
    pub fn move_to(&self, source: Source) -> Source {
        let mut place = self.place.lock();
        place.chunk = None;
        std::mem::replace(&mut place.source, source)
    }

    /// Drops the parsed chunk, so that only readers keep it alive.
    pub fn unload(&self) {
        self.place.lock().chunk = None;
    }

    pub fn info(&self, class: Class, tier: Tier) -> ChunkInfo {
        let record = &self.record;
        let time = |micros| {
            UNIX_EPOCH
                .checked_add(Duration::from_micros(micros))
                .unwrap_or(UNIX_EPOCH)
        };
        ChunkInfo {
            key: record.key.clone(),
            table: Arc::clone(&record.table),
            class,
            tier,
            rows: record.rows,
            bytes: record.len as u64,
            encoding: Arc::clone(&record.encoding),
            hits: self.hits.load(Relaxed),
            created: time(record.created_micros),
            accessed: time(self.accessed_micros.load(Relaxed)),
        }
    }
}
