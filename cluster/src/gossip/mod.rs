//! The directory of who holds what, spread by chitchat.

mod holdings;
mod signed;

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use chitchat::transport::{Socket, Transport, UdpTransport};
use chitchat::{
    ChitchatConfig, ChitchatHandle, ChitchatId, FailureDetectorConfig, NodeState, ProtocolVersion,
};
use hangar_planner::NodeId;
use parking_lot::Mutex;
use tokio::sync::watch;

pub use self::holdings::{Holdings, page_lists};
use self::signed::SignedSocket;
use crate::base::background::Background;
use crate::base::error::{ClusterError, Result};

const ADDRESS_KEY: &str = "address";

/// Set again after each batch. Entries spread oldest first, so whoever has it has the batch.
const END_KEY: &str = "end";

/// chitchat would remember a dead node and all its entries for a day.
const FORGET_AFTER: Duration = Duration::from_secs(60);

/// How a node takes part in gossip.
#[derive(Clone)]
#[non_exhaustive]
pub struct GossipConfig {
    /// The node's name.
    pub id: NodeId,
    /// The URL at which peers read its chunks.
    pub address: String,
    /// The UDP address to bind. Port 0 takes a free one.
    pub listen: SocketAddr,
    /// The address that others use. Port 0 stands for the bound port.
    pub advertise: SocketAddr,
    /// Nodes of different clusters ignore each other.
    pub cluster: String,
    /// If set, datagrams are signed with it, and those that are not are dropped.
    pub token: Option<String>,
    /// The time between rounds. A node that is silent for some twenty rounds is taken for dead.
    pub interval: Duration,
}

impl GossipConfig {
    /// Unauthenticated gossip in the cluster `default`, advertised where it listens.
    pub fn new(id: NodeId, address: impl Into<String>, listen: SocketAddr) -> Self {
        Self {
            id,
            address: address.into(),
            listen,
            advertise: listen,
            cluster: "default".to_owned(),
            token: None,
            interval: Duration::from_millis(200),
        }
    }
}

/// Another node, as gossip knows it.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Peer {
    /// Its name.
    pub id: NodeId,
    /// The URL of its Flight port.
    pub address: String,
}

/// Which live nodes hold which chunks. It needs no etcd. Gossip stops with the last clone.
#[derive(Clone)]
pub struct Directory {
    inner: Arc<Inner>,
}

struct Inner {
    chitchat: ChitchatHandle,
    /// Deletions raise no event in chitchat, but they do show here.
    live: watch::Receiver<BTreeMap<ChitchatId, NodeState>>,
    _background: Background,
}

impl Directory {
    /// Binds the gossip port. The node is alone until one of the two is [introduced] to another.
    ///
    /// [introduced]: Self::introduce
    pub async fn start(config: GossipConfig) -> Result<Self> {
        let address = config.listen.to_string();
        let failed = |cause: String| ClusterError::Gossip { address, cause };
        let background = Background::start("hangar-gossip")?;
        let chitchat = match background.handle().spawn(spawn(config)).await {
            Ok(Ok(chitchat)) => chitchat,
            Ok(Err(error)) => return Err(failed(error.root_cause().to_string())),
            Err(error) => return Err(failed(error.to_string())),
        };
        let live = chitchat.chitchat().lock().await.live_nodes_watcher();
        let inner = Inner {
            chitchat,
            live,
            _background: background,
        };
        Ok(Self {
            inner: Arc::new(inner),
        })
    }

    /// The address at which others gossip with this node.
    pub fn address(&self) -> SocketAddr {
        self.inner.chitchat.chitchat_id().gossip_advertise_addr
    }

    /// Greets the node that gossips at `address`, unless it is known to be alive. A greeting can
    /// be lost, so repeat it now and then.
    pub fn introduce(&self, address: SocketAddr) {
        let known = |id: &ChitchatId| id.gossip_advertise_addr == address;
        if address != self.address() && !self.inner.live.borrow().keys().any(known) {
            let _ = self.inner.chitchat.gossip(address);
        }
    }

    /// Replaces what this node says that it holds of each of these file versions.
    pub async fn advertise(&self, files: impl IntoIterator<Item = Holdings>) {
        let chitchat = self.inner.chitchat.chitchat();
        let mut changed = false;
        for file in files {
            changed = true;
            let pages = file.pages();
            let mut chitchat = chitchat.lock().await;
            let own = chitchat.self_node_state();
            let old = own.iter_prefix(&file.prefix).map(|(key, _)| key.to_owned());
            let gone: Vec<_> = old.filter(|key| !pages.contains_key(key)).collect();
            for key in gone {
                own.delete(&key);
            }
            for (key, value) in pages {
                own.set(key, value);
            }
        }
        let mut chitchat = chitchat.lock().await;
        let own = chitchat.self_node_state();
        if changed || !own.contains_key(END_KEY) {
            own.set(END_KEY, own.max_version());
        }
    }

    /// Whether `node` is alive, and all that it had advertised a moment ago has arrived.
    pub fn has_heard(&self, node: &NodeId) -> bool {
        let heard = self.peers_where(|state| state.contains_key(END_KEY));
        heard.iter().any(|peer| peer.id == *node)
    }

    /// The other live nodes that say they hold a chunk. It never waits on the network.
    pub fn holders(&self, url: &str, version: &str, row_group: u32, column: &str) -> Vec<Peer> {
        let prefix = holdings::file_prefix(url, version);
        self.peers_where(|node| {
            let mut pages = node.iter_prefix(&prefix);
            pages.any(|(_, page)| page_lists(&page.value, row_group, column))
        })
    }

    /// The other live nodes.
    pub fn peers(&self) -> Vec<Peer> {
        self.peers_where(|_| true)
    }

    fn peers_where(&self, wanted: impl Fn(&NodeState) -> bool) -> Vec<Peer> {
        let own = &self.inner.chitchat.chitchat_id().node_id;
        let live = self.inner.live.borrow();
        let mut peers = Vec::new();
        let mut last = None;
        // A node's latest generation comes first. The earlier ones died with what they held.
        for (id, node) in live.iter().rev() {
            let superseded = last.replace(&id.node_id) == Some(&id.node_id);
            if !superseded
                && id.node_id != *own
                && wanted(node)
                && let Some(address) = node.get(ADDRESS_KEY)
            {
                peers.push(Peer {
                    id: NodeId::from(&*id.node_id),
                    address: address.to_owned(),
                });
            }
        }
        peers.reverse();
        peers
    }
}

impl fmt::Debug for Directory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Directory").field(&self.address()).finish()
    }
}

async fn spawn(config: GossipConfig) -> anyhow::Result<ChitchatHandle> {
    let socket: Box<dyn Socket> = match &config.token {
        Some(token) => Box::new(SignedSocket::open(config.listen, &config.cluster, token).await?),
        None => UdpTransport.open(config.listen).await?,
    };
    let mut advertise = config.advertise;
    if advertise.port() == 0 {
        advertise.set_port(socket.local_addr()?.port());
    }
    // Peers ignore a restarted node's entries unless its generation is higher than before.
    let generation = SystemTime::UNIX_EPOCH.elapsed()?.as_micros() as u64;
    let interval = config.interval.max(Duration::from_millis(1));
    let chitchat = ChitchatConfig {
        chitchat_id: ChitchatId::new(config.id.to_string(), generation, advertise),
        cluster_id: config.cluster,
        gossip_interval: interval,
        listen_addr: config.listen,
        seed_nodes: Vec::new(),
        failure_detector_config: FailureDetectorConfig {
            // Heartbeats arrive about twice a round, and the default of 8 would flap under load.
            phi_threshold: 40.0,
            initial_interval: interval,
            dead_node_grace_period: FORGET_AFTER,
            ..FailureDetectorConfig::default()
        },
        marked_for_deletion_grace_period: FORGET_AFTER,
        catchup_callback: None,
        extra_liveness_predicate: None,
        protocol_version: ProtocolVersion::V1,
    };
    let keys = vec![(ADDRESS_KEY.to_owned(), config.address)];
    chitchat::spawn_chitchat(chitchat, keys, &Bound(Mutex::new(Some(socket)))).await
}

/// A socket that was bound early, to learn its port.
struct Bound(Mutex<Option<Box<dyn Socket>>>);

#[async_trait]
impl Transport for Bound {
    async fn open(&self, _: SocketAddr) -> anyhow::Result<Box<dyn Socket>> {
        let socket = self.0.lock().take();
        socket.ok_or_else(|| anyhow::anyhow!("the gossip socket is in use"))
    }
}
