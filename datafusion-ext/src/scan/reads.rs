//! Counts where chunks came from, for `EXPLAIN ANALYZE` and for the whole process.

use datafusion::physical_plan::metrics::{
    BaselineMetrics, Count, ExecutionPlanMetricsSet, MetricBuilder, MetricType,
};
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

    pub(super) fn add(&self, reads: &Reads) {
        self.0.lock().add(reads);
    }
}

/// The counters of one partition. All are of DataFusion's own kinds, as no other crosses the network.
#[derive(Clone)]
pub(super) struct ScanMetrics {
    chunks_local: Count,
    chunks_peer: Count,
    chunks_origin: Count,
    origin_bytes: Count,
    pub(super) blocks_skipped: Count,
}

impl ScanMetrics {
    pub(super) fn new(
        metrics: &ExecutionPlanMetricsSet,
        partition: usize,
    ) -> (BaselineMetrics, Self) {
        let counter = |name| {
            MetricBuilder::new(metrics)
                .with_type(MetricType::Summary)
                .counter(name, partition)
        };
        let counters = Self {
            chunks_local: counter("chunks_local"),
            chunks_peer: counter("chunks_peer"),
            chunks_origin: counter("chunks_origin"),
            origin_bytes: counter("origin_bytes"),
            blocks_skipped: counter("blocks_skipped"),
        };
        (BaselineMetrics::new(metrics, partition), counters)
    }

    pub(super) fn add(&self, reads: &Reads) {
        self.chunks_local.add(reads.chunks_local as usize);
        self.chunks_peer.add(reads.chunks_peer as usize);
        self.chunks_origin.add(reads.chunks_origin as usize);
        self.origin_bytes.add(reads.origin_bytes as usize);
    }
}
