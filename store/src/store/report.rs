//! What a store says about itself.

use std::{path::PathBuf, sync::Arc, time::SystemTime};

use crate::base::key::{ChunkKey, Class};

/// Where a chunk is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Tier {
    /// The memory folder.
    Memory,
    /// The disk folder.
    Disk,
}

impl Tier {
    /// `memory` or `disk`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Memory => "memory",
            Self::Disk => "disk",
        }
    }
}

/// A chunk that a store holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ChunkInfo {
    /// Its key.
    pub key: ChunkKey,
    /// The table that it was first kept for.
    pub table: Arc<str>,
    /// Why it is kept.
    pub class: Class,
    /// Where it is kept.
    pub tier: Tier,
    /// Its rows.
    pub rows: u64,
    /// Its encoded size.
    pub bytes: u64,
    /// As [`Chunk::encoding`](crate::Chunk::encoding) gives it.
    pub encoding: Arc<str>,
    /// How often it was got since the store opened.
    pub hits: u64,
    /// When it was inserted.
    pub created: SystemTime,
    /// When it was last got, or else inserted.
    pub accessed: SystemTime,
}

/// How full one tier is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TierUsage {
    /// The configured limit.
    pub budget_bytes: u64,
    /// The budget, or less when the filesystem has less to give.
    pub capacity_bytes: u64,
    /// The pages of all segments, with removed ones that a reader still holds.
    pub used_bytes: u64,
    /// The encoded size of the planned chunks.
    pub planned_bytes: u64,
    /// The encoded size of the on-read chunks.
    pub on_read_bytes: u64,
    /// The chunks held.
    pub chunks: u64,
    /// The segment files, each of which is one mapping.
    pub segments: u64,
}

/// How full a store is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    /// The memory tier.
    pub memory: TierUsage,
    /// The disk tier: all zeros when there is none.
    pub disk: TierUsage,
}

impl Usage {
    /// The bytes in use in both tiers.
    pub fn used_bytes(&self) -> u64 {
        self.memory.used_bytes + self.disk.used_bytes
    }

    /// The bytes that both tiers can hold.
    pub fn capacity_bytes(&self) -> u64 {
        self.memory
            .capacity_bytes
            .saturating_add(self.disk.capacity_bytes)
    }
}

/// Totals since the store opened. All but `bytes_written` count chunks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Got from either tier.
    pub hits: u64,
    /// Asked for and not held.
    pub misses: u64,
    /// Newly kept.
    pub inserted: u64,
    /// Offered and not kept.
    pub refused: u64,
    /// Dropped to make room.
    pub evicted: u64,
    /// Moved from disk to memory.
    pub promoted: u64,
    /// Moved from memory to disk.
    pub demoted: u64,
    /// Dropped as unreadable. A segment that cannot be opened counts once.
    pub damaged: u64,
    /// Written to segment files, rewrites included.
    pub bytes_written: u64,
}

/// What became of the chunks given to [`Store::insert`](crate::Store::insert).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Inserted {
    /// How many are now held, with those that already were.
    pub chunks: usize,
    /// Their encoded size.
    pub bytes: u64,
    /// The others, each with the reason.
    pub refused: Vec<(ChunkKey, Refusal)>,
}

/// Why a chunk was not kept.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The budget is taken by chunks that outrank this one, or that readers still hold.
    #[error("the cache budget of {budget_bytes} bytes is full")]
    OverBudget {
        /// The budget of the last tier that was tried.
        budget_bytes: u64,
    },
    /// The budget has room, but the filesystem does not.
    #[error("the filesystem of {} is full before the cache budget is", .folder.display())]
    FilesystemFull {
        /// The tier's folder.
        folder: PathBuf,
    },
    /// The segment could not be written.
    #[error("{0}")]
    WriteFailed(String),
    /// The key names another type than the chunk has.
    #[error("the chunk's type is not its key's")]
    WrongType,
}
