//! Counts where chunks came from.

use hangar_store::Chunk;
use parking_lot::Mutex;

/// Column chunks that scans read, by where they were found.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reads {
    /// Chunks held by this node.
    pub chunks_local: u64,
    /// Chunks fetched from another node.
    pub chunks_peer: u64,
    /// Chunks decoded from Parquet.
    pub chunks_origin: u64,
    /// The cached size of the local chunks.
    pub local_bytes: u64,
    /// The cached size of the chunks from peers.
    pub peer_bytes: u64,
    /// The Parquet bytes fetched, without footers.
    pub origin_bytes: u64,
}

impl Reads {
    pub(crate) fn add_local(&mut self, chunk: &Chunk) {
        self.chunks_local += 1;
        self.local_bytes += chunk.byte_len() as u64;
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.chunks_local += other.chunks_local;
        self.chunks_peer += other.chunks_peer;
        self.chunks_origin += other.chunks_origin;
        self.local_bytes += other.local_bytes;
        self.peer_bytes += other.peer_bytes;
        self.origin_bytes += other.origin_bytes;
    }
}

#[derive(Default)]
pub(crate) struct ReadTotals(Mutex<Reads>);

impl ReadTotals {
    pub(crate) fn get(&self) -> Reads {
        *self.0.lock()
    }

    pub(crate) fn add(&self, reads: &Reads) {
        self.0.lock().add(reads);
    }
}
