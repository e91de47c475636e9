//! What `/metrics` reports.

use std::fmt;
use std::time::Duration;

use hangar_datafusion::{Hangar, Session};
use hangar_store::{Store, TierUsage};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, MetricEncoder};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tonic::Code;

use super::Service;
use super::status::{ClusterStatus, TableStatus};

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
pub(crate) fn render(service: &Service) -> Result<String, fmt::Error> {
    let own = &service.metrics;
    let mut registry = Registry::with_prefix("hangar");
    let help = "Queries, by the gRPC code that ended them";
    registry.register("queries", help, own.queries.clone());
    let help = "Time from DoGet to the last batch";
    registry.register("query_seconds", help, own.seconds.clone());
    let help = "Bytes of results sent to clients";
    registry.register("sent_bytes", help, own.sent_bytes.clone());

    let (mut readings, status) = (Readings::default(), service.status());
    readings.of_reads(service.hangar());
    if let Some(store) = service.hangar().store() {
        readings.of_store(store);
    }
    readings.of_cluster(&status);
    readings.of_queries(service.root(), &status);
    registry.register_collector(Box::new(readings));

    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry)?;
    Ok(text)
}

#[derive(Debug, Default)]
struct Readings(Vec<Reading>);

impl Readings {
    fn of_reads(&mut self, hangar: &Hangar) {
        let (reads, origin) = (hangar.reads(), hangar.origins().counters());
        let sources = [
            ("local", reads.chunks_local),
            ("peer", reads.chunks_peer),
            ("origin", reads.chunks_origin),
        ];
        let parts = [("footer", origin.footer_bytes), ("data", origin.data_bytes)];
        self.0.extend([
            counter("chunk_reads", "Chunks read by scans").by("source", sources),
            counter("origin_requests", "Requests to origins").is(origin.requests),
            counter("origin_bytes", "Bytes read from origins").by("part", parts),
        ]);
    }

    fn of_store(&mut self, store: &Store) {
        let (usage, counted) = (store.usage(), store.counters());
        let tiers =
            |of: fn(&TierUsage) -> u64| [("memory", of(&usage.memory)), ("disk", of(&usage.disk))];
        self.0.extend([
            gauge("cache_used_bytes", "Bytes held").by("tier", tiers(|it| it.used_bytes)),
            gauge("cache_capacity_bytes", "Bytes that may be held")
                .by("tier", tiers(|it| it.capacity_bytes)),
            gauge("cache_chunks", "Chunks held").by("tier", tiers(|it| it.chunks)),
            counter("chunks_built", "Chunks stored").is(counted.inserted),
            counter("chunks_refused", "Chunks that found no room").is(counted.refused),
            counter("chunks_evicted", "Chunks evicted").is(counted.evicted),
            counter("cache_damaged", "Damaged parts of the cache found").is(counted.damaged),
        ]);
    }

    fn of_cluster(&mut self, status: &ClusterStatus) {
        let tables = |of: fn(&TableStatus) -> u64| {
            status
                .tables
                .iter()
                .map(move |it| (it.name.as_str(), of(it)))
        };
        self.0.extend([
            gauge("splits_planned", "Splits that the cluster is to hold")
                .by("table", tables(|it| it.splits)),
            gauge("splits_built", "Planned splits that it holds")
                .by("table", tables(|it| it.built)),
            gauge("plan_version", "The number of the current plan").is(status.cache_version.0),
            gauge("nodes", "Live nodes").is(status.nodes.len() as u64),
            gauge("control_plane_up", "Whether etcd answers").is(status.outage.is_none().into()),
        ]);
    }

    fn of_queries(&mut self, root: &Session, status: &ClusterStatus) {
        let tasks = root.hangar().running_tasks();
        let reserved = root.state().runtime_env().memory_pool.reserved();
        let results = root.result_cache_stats();
        let lookups = [
            ("exact", results.exact_hits),
            ("subsumed", results.subsumed_hits),
            ("shared", results.shared),
            ("miss", results.misses),
        ];
        self.0.extend([
            gauge("running_queries", "Queries in progress").is(status.running_queries as u64),
            gauge("sessions", "Sessions kept").is(status.sessions as u64),
            gauge("running_tasks", "Parts of distributed queries in progress").is(tasks as u64),
            gauge("query_memory_bytes", "Memory reserved by queries").is(reserved as u64),
            gauge("result_cache_bytes", "Bytes of cached results").is(results.bytes as u64),
            counter("result_cache_lookups", "Lookups in the result cache").by("outcome", lookups),
        ]);
    }
}

impl Collector for Readings {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        for Reading(Metric(kind, name, help), values) in &self.0 {
            let encode = |value, encoder: MetricEncoder| match kind {
                MetricType::Counter => ConstCounter::<u64>::new(value).encode(encoder),
                _ => ConstGauge::new(value).encode(encoder),
            };
            let mut metric = encoder.encode_descriptor(name, help, None, *kind)?;
            match values {
                Values::One(value) => encode(*value, metric)?,
                Values::By(label, values) => {
                    for (key, value) in values {
                        encode(*value, metric.encode_family(&[(*label, key.as_str())])?)?;
                    }
                }
            }
        }
        Ok(())
    }
}

#[derive(Debug)]
struct Reading(Metric, Values);

/// A kind, a name and its help.
#[derive(Debug)]
struct Metric(MetricType, &'static str, &'static str);

#[derive(Debug)]
enum Values {
    One(u64),
    /// A label, and a value for each of its keys.
    By(&'static str, Vec<(String, u64)>),
}

fn counter(name: &'static str, help: &'static str) -> Metric {
    Metric(MetricType::Counter, name, help)
}

fn gauge(name: &'static str, help: &'static str) -> Metric {
    Metric(MetricType::Gauge, name, help)
}

impl Metric {
    fn is(self, value: u64) -> Reading {
        Reading(self, Values::One(value))
    }

    fn by<'a>(
        self,
        label: &'static str,
        values: impl IntoIterator<Item = (&'a str, u64)>,
    ) -> Reading {
        let values = values.into_iter().map(|(key, value)| (escape(key), value));
        Reading(self, Values::By(label, values.collect()))
    }
}

/// The encoder writes a label's value as it is.
fn escape(text: &str) -> String {
    text.replace('\\', r"\\")
        .replace('"', "\\\"")
        .replace('\n', r"\n")
}
