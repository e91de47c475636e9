//! The counters that a scan shows in `EXPLAIN ANALYZE`.

use datafusion::physical_plan::metrics::{
    BaselineMetrics, Count, ExecutionPlanMetricsSet, MetricBuilder, MetricType,
};

use crate::chunks::Reads;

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
