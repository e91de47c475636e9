//! What `/metrics` reports.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use hangar_store::TierUsage;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, MetricEncoder};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tonic::Code;

use crate::flight::Service;

/// What the server counts itself. The rest is read from its parts when it is asked for.
pub(crate) struct Metrics {
    queries: Family<[(&'static str, String); 1], Counter>,
    seconds: Histogram,
    sent_bytes: Counter,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            queries: Family::default(),
            seconds: Histogram::new(exponential_buckets(0.001, 2.0, 18)),
            sent_bytes: Counter::default(),
        }
    }
}

impl Metrics {
    pub(crate) fn query_ended(&self, outcome: Code, elapsed: Duration) {
        self.queries
            .get_or_create(&[("code", format!("{outcome:?}"))])
            .inc();
        self.seconds.observe(elapsed.as_secs_f64());
    }

    pub(crate) fn sent(&self, bytes: usize) {
        self.sent_bytes.inc_by(bytes as u64);
    }
}

/// Every metric, in the OpenMetrics text format.
pub(crate) fn render(service: &Arc<Service>) -> Result<String, fmt::Error> {
    let own = &service.metrics;
    let mut registry = Registry::with_prefix("hangar");
    registry.register(
        "queries",
        "Queries, by the gRPC code that ended them",
        own.queries.clone(),
    );
    registry.register(
        "query_seconds",
        "Time from DoGet to the last batch",
        own.seconds.clone(),
    );
    registry.register(
        "sent_bytes",
        "Bytes of results sent to clients",
        own.sent_bytes.clone(),
    );
    registry.register_collector(Box::new(Readings::take(service)));
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry)?;
    Ok(text)
}

#[derive(Debug, Default)]
struct Readings(Vec<Reading>);

#[derive(Debug)]
struct Reading {
    kind: MetricType,
    name: &'static str,
    help: &'static str,
    /// The label that tells the values apart, if there can be several.
    label: Option<&'static str>,
    values: Vec<(String, u64)>,
}

impl Readings {
    fn take(service: &Service) -> Self {
        use MetricType::{Counter, Gauge};
        let mut all = Self::default();
        let (hangar, status) = (service.hangar(), service.status());

        let reads = hangar.reads();
        let reads = [
            ("local", reads.chunks_local),
            ("peer", reads.chunks_peer),
            ("origin", reads.chunks_origin),
        ];
        all.by(
            Counter,
            "chunk_reads",
            "Chunks read by scans",
            "source",
            reads,
        );
        let origin = hangar.origins().counters();
        all.one(
            Counter,
            "origin_requests",
            "Requests to origins",
            origin.requests,
        );
        let bytes = [("footer", origin.footer_bytes), ("data", origin.data_bytes)];
        all.by(
            Counter,
            "origin_bytes",
            "Bytes read from origins",
            "part",
            bytes,
        );

        if let Some(store) = hangar.store() {
            let (usage, counted) = (store.usage(), store.counters());
            let tiers = |of: fn(&TierUsage) -> u64| {
                [("memory", of(&usage.memory)), ("disk", of(&usage.disk))]
            };
            all.by(
                Gauge,
                "cache_used_bytes",
                "Bytes held",
                "tier",
                tiers(|t| t.used_bytes),
            );
            all.by(
                Gauge,
                "cache_capacity_bytes",
                "Bytes that may be held",
                "tier",
                tiers(|t| t.capacity_bytes),
            );
            all.by(
                Gauge,
                "cache_chunks",
                "Chunks held",
                "tier",
                tiers(|t| t.chunks),
            );
            all.one(Counter, "chunks_built", "Chunks stored", counted.inserted);
            all.one(
                Counter,
                "chunks_refused",
                "Chunks that found no room",
                counted.refused,
            );
            all.one(Counter, "chunks_evicted", "Chunks evicted", counted.evicted);
            all.one(
                Counter,
                "cache_damaged",
                "Damaged parts of the cache found",
                counted.damaged,
            );
        }

        let tables = |of: fn(&crate::TableStatus) -> u64| {
            status.tables.iter().map(move |t| (t.name.as_str(), of(t)))
        };
        all.by(
            Gauge,
            "splits_planned",
            "Splits that the cluster is to hold",
            "table",
            tables(|t| t.splits),
        );
        all.by(
            Gauge,
            "splits_built",
            "Planned splits that it holds",
            "table",
            tables(|t| t.built),
        );
        all.one(
            Gauge,
            "plan_version",
            "The number of the current plan",
            status.cache_version.0,
        );
        all.one(Gauge, "nodes", "Live nodes", status.nodes.len() as u64);
        all.one(
            Gauge,
            "control_plane_up",
            "Whether etcd answers",
            status.outage.is_none().into(),
        );
        all.one(
            Gauge,
            "running_queries",
            "Queries in progress",
            status.running_queries as u64,
        );
        all.one(Gauge, "sessions", "Sessions kept", status.sessions as u64);
        let tasks = hangar.running_tasks() as u64;
        all.one(
            Gauge,
            "running_tasks",
            "Parts of distributed queries in progress",
            tasks,
        );
        let reserved = service.root().state().runtime_env().memory_pool.reserved();
        all.one(
            Gauge,
            "query_memory_bytes",
            "Memory reserved by queries",
            reserved as u64,
        );
        let results = service.root().result_cache_stats();
        all.one(
            Gauge,
            "result_cache_bytes",
            "Bytes of cached results",
            results.bytes as u64,
        );
        let lookups = [
            ("exact", results.exact_hits),
            ("subsumed", results.subsumed_hits),
            ("shared", results.shared),
            ("miss", results.misses),
        ];
        all.by(
            Counter,
            "result_cache_lookups",
            "Queries that the result cache could answer",
            "outcome",
            lookups,
        );
        all
    }

    fn one(&mut self, kind: MetricType, name: &'static str, help: &'static str, value: u64) {
        let values = vec![(String::new(), value)];
        self.0.push(Reading {
            kind,
            name,
            help,
            label: None,
            values,
        });
    }

    fn by<'a>(
        &mut self,
        kind: MetricType,
        name: &'static str,
        help: &'static str,
        label: &'static str,
        values: impl IntoIterator<Item = (&'a str, u64)>,
    ) {
        // The encoder writes label values as they are.
        let escape = |text: &str| {
            text.replace('\\', r"\\")
                .replace('"', "\\\"")
                .replace('\n', r"\n")
        };
        let values = values
            .into_iter()
            .map(|(key, value)| (escape(key), value))
            .collect();
        self.0.push(Reading {
            kind,
            name,
            help,
            label: Some(label),
            values,
        });
    }
}

impl Collector for Readings {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        for Reading {
            kind,
            name,
            help,
            label,
            values,
        } in &self.0
        {
            let mut metric = encoder.encode_descriptor(name, help, None, *kind)?;
            match (label, values.as_slice()) {
                (None, [(_, value)]) => encode_value(*kind, *value, metric)?,
                _ => {
                    for (key, value) in values {
                        let labels = [(label.unwrap_or_default(), key.as_str())];
                        encode_value(*kind, *value, metric.encode_family(&labels)?)?;
                    }
                }
            }
        }
        Ok(())
    }
}

fn encode_value(kind: MetricType, value: u64, encoder: MetricEncoder) -> fmt::Result {
    match kind {
        MetricType::Counter => ConstCounter::new(value).encode(encoder),
        _ => ConstGauge::new(value).encode(encoder),
    }
}
