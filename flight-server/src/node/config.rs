use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

#[cfg(feature = "etcd")]
use hangar_cluster::EtcdConfig;
use hangar_datafusion::{Fill, PeerOptions};
use hangar_origin::Origins;

use super::NodeError;

/// How to start a [`Node`](super::Node). The default is an embedded node in a private folder.
#[derive(Clone)]
#[non_exhaustive]
pub struct NodeConfig {
    /// Its name in plans. Without one, an embedded node is `local`, and a node of a cluster
    /// keeps the name recorded in `cache_dir`, which at first is its host and port.
    pub id: Option<String>,
    /// The URL at which others reach its Flight port, such as `http://10.0.0.7:50051`. Bind the
    /// port first. Empty for a node that serves none.
    pub address: String,
    /// Its failure domain. Replicas are spread over zones.
    pub zone: Option<String>,
    /// The folder of the memory tier. Without one, a private folder under `/dev/shm` that is
    /// removed on exit.
    pub cache_dir: Option<PathBuf>,
    /// The budget of `cache_dir` in bytes. Without one, half of what its filesystem and the
    /// machine's memory allow.
    pub memory: Option<u64>,
    /// The folder of the disk tier, and its budget in bytes.
    pub disk: Option<(PathBuf, u64)>,
    /// How many splits are built at once.
    pub builders: usize,
    /// Whether what queries read is kept too.
    pub fill: Fill,
    /// Where tables, layouts and plans are kept.
    pub control: Control,
    /// Where to gossip. An embedded node has no peers, and does not.
    pub gossip: Option<GossipAddress>,
    /// The object stores. Without them, those that the environment describes.
    pub origins: Option<Origins>,
    /// The token and TLS settings for calls to other nodes. The token authenticates gossip too.
    pub peers: PeerOptions,
    /// How long the cluster takes to notice that this node has died.
    pub lease_ttl: Duration,
    /// How long a missing node keeps its share, so that a restart moves nothing.
    pub grace: Duration,
    /// How often cached tables are listed again for new and changed files.
    pub refresh_interval: Duration,
    /// How long a draining node waits for the others to take its share. At zero it expects to
    /// come back, and keeps its share for the grace period.
    pub handoff: Duration,
    /// How often reads are reported and layouts chosen from them. `None` turns the heat loop off.
    pub heat_interval: Option<Duration>,
}

/// Where a node's control plane lives.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Control {
    /// In this process, and in this folder if tables and layouts are to outlive it.
    Embedded(Option<PathBuf>),
    /// In etcd, shared with the rest of a cluster.
    #[cfg(feature = "etcd")]
    Etcd(EtcdConfig),
}

/// The UDP address of a node's gossip.
#[derive(Debug, Clone, Copy)]
pub struct GossipAddress {
    /// The address to bind. Port 0 takes a free one.
    pub listen: SocketAddr,
    /// The address that others use. Port 0 stands for the bound port.
    pub advertise: SocketAddr,
}

impl Default for NodeConfig {
    fn default() -> Self {
        Self {
            id: None,
            address: String::new(),
            zone: None,
            cache_dir: None,
            memory: None,
            disk: None,
            builders: std::thread::available_parallelism().map_or(2, usize::from),
            fill: Fill::OnRead,
            control: Control::Embedded(None),
            gossip: None,
            origins: None,
            peers: PeerOptions::default(),
            lease_ttl: Duration::from_secs(5),
            grace: Duration::from_secs(10),
            refresh_interval: Duration::from_secs(30),
            handoff: Duration::ZERO,
            heat_interval: Some(Duration::from_secs(10)),
        }
    }
}

impl NodeConfig {
    /// The name of the cluster, unless the node is embedded.
    pub(super) fn cluster(&self) -> Option<&str> {
        match &self.control {
            Control::Embedded(_) => None,
            #[cfg(feature = "etcd")]
            Control::Etcd(etcd) => Some(&etcd.cluster),
        }
    }

    pub(super) fn check(&self) -> Result<(), NodeError> {
        let year = Duration::from_secs(365 * 24 * 3600);
        let is_interval = |time: Duration| (Duration::from_millis(10)..=year).contains(&time);
        let checks = [
            (self.builders > 0, "--builders must be at least 1"),
            (
                (Duration::from_secs(1)..=year).contains(&self.lease_ttl),
                "--lease-ttl must be between 1s and a year",
            ),
            (self.grace <= year, "--grace must be at most a year"),
            (
                is_interval(self.refresh_interval),
                "--refresh-interval must be between 10ms and a year",
            ),
            (
                self.heat_interval.is_none_or(is_interval),
                "--heat-interval must be off, or between 10ms and a year",
            ),
            (
                self.cluster().is_none() || !self.address.is_empty(),
                "a node of a cluster needs an address at which the others reach it",
            ),
        ];
        match checks.into_iter().find(|(holds, _)| !holds) {
            Some((_, problem)) => Err(NodeError::Config(problem)),
            None => Ok(()),
        }
    }
}
