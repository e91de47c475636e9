//! A node: a store, the manager that makes it match the plan, and a candidate for coordinator.
//!
//! Embedded and clustered nodes run the same code. Only the control plane differs.

mod config;
mod coordinator;
mod error;
mod folder;
mod manager;
mod reporting;

use std::sync::Arc;
use std::time::Duration;

use hangar_cluster::{
    ClusterState, ControlPlane, Directory, GossipConfig, Membership, NodeId, NodeInfo, NodeStatus,
};
use hangar_datafusion::Hangar;
use hangar_store::{Store, StoreConfig};
use parking_lot::Mutex;
use tokio::time::timeout;
use tokio_util::sync::{CancellationToken, DropGuard};
use tokio_util::task::TaskTracker;

pub use self::config::{Control, GossipAddress, NodeConfig};
use self::coordinator::Coordinator;
pub use self::error::NodeError;
use self::folder::PrivateFolder;
use self::manager::Manager;

/// How long a node that is stopping waits for the control plane.
const FAREWELL: Duration = Duration::from_secs(2);

/// A running node. Dropping it stops it; [`shutdown`](Self::shutdown) also waits for that.
pub struct Node {
    id: NodeId,
    hangar: Hangar,
    membership: Mutex<Option<Arc<Membership>>>,
    handoff: Duration,
    /// The manager and the coordinator, which stop when the node drains.
    planning: Tasks,
    reporting: Tasks,
    folder: Mutex<Option<PrivateFolder>>,
}

impl Node {
    /// Opens the store, joins the cluster and starts following its plan, on the current runtime.
    /// Chunks left in the cache folder are served at once.
    pub async fn start(config: NodeConfig) -> Result<Self, NodeError> {
        config.check()?;
        let opening = config.clone();
        let (store, id, folder) = blocking(move || open_store(&opening)).await?;
        let control = match &config.control {
            Control::Embedded(state_dir) => ControlPlane::embedded(state_dir.as_deref())?,
            #[cfg(feature = "etcd")]
            Control::Etcd(etcd) => ControlPlane::etcd(etcd.clone()).await?,
        };
        let directory = start_gossip(&config, &id).await?;

        let origins = config.origins.clone().unwrap_or_default();
        if let Some(folder) = &config.cache_dir {
            origins.keep_surveys_in(folder.join("surveys"));
        }
        let mut builder = Hangar::builder(control.clone())
            .origins(origins)
            .node(id.clone(), store.clone(), config.fill)
            .peers(config.peers.clone());
        if let Some(directory) = &directory {
            builder = builder.directory(directory.clone());
        }
        let hangar = builder.build();

        let mut info = NodeInfo::new(id.clone(), &config.address, store.usage().capacity_bytes());
        info.zone = config.zone.clone();
        info.version = Some(env!("CARGO_PKG_VERSION").to_owned());
        info.gossip = directory.as_ref().map(Directory::address);
        info.used_bytes = store.usage().used_bytes();
        let membership = Arc::new(control.join(info, config.lease_ttl).await?);

        let (planning, reporting) = (Tasks::new(), Tasks::new());
        let manager = Manager::start(&id, &hangar, &store, &membership, &config).await;
        let (heard, own) = (
            directory.clone().map(|it| (control.clone(), it)),
            id.clone(),
        );
        planning.spawn(async move {
            if let Some((control, directory)) = heard {
                reporting::hear_peers(&control, &directory, &own).await;
            }
            manager.run().await;
        });
        let coordinator = Coordinator::new(&hangar, &membership, &config);
        let stop = planning.stop.clone();
        planning.tracker.spawn(coordinator.run(stop));
        if let Some(directory) = directory {
            reporting.spawn(reporting::advertise(store, directory.clone()));
            reporting.spawn(reporting::introduce(control, directory));
        }
        if let Some(interval) = config.heat_interval {
            reporting.spawn(hangar.report_heat(interval));
        }
        Ok(Self {
            id,
            hangar,
            membership: Mutex::new(Some(membership)),
            handoff: config.handoff,
            planning,
            reporting,
            folder: Mutex::new(folder),
        })
    }

    /// Its name in plans.
    pub fn id(&self) -> &NodeId {
        &self.id
    }

    /// The tables and sessions that run on this node.
    pub fn hangar(&self) -> &Hangar {
        &self.hangar
    }

    /// Stops building and coordinating, and asks the cluster to send no more work. With a
    /// `handoff`, it then waits for the others to take its share. It still serves afterwards.
    pub async fn drain(&self) {
        let Some(membership) = self.membership.lock().clone() else {
            return;
        };
        let _ = timeout(FAREWELL, self.planning.finish()).await;
        membership.update(|info| {
            info.status = NodeStatus::Draining;
            info.leaving = !self.handoff.is_zero();
        });
        let control = self.hangar.control();
        let announced = control.wait_for(|state| {
            let own = state.nodes.get(&self.id);
            state.outage.is_some() || own.is_none_or(|own| own.status == NodeStatus::Draining)
        });
        let _ = timeout(FAREWELL, announced).await;
        let handed_off = control.wait_for(|state| is_handed_off(state, &self.id));
        let _ = timeout(self.handoff, handed_off).await;
    }

    /// Leaves the cluster, and removes the cache folder if it is private.
    pub async fn shutdown(&self) {
        let _ = timeout(FAREWELL, self.planning.finish()).await;
        self.reporting.finish().await;
        let membership = self.membership.lock().take();
        if let Some(membership) = membership.and_then(Arc::into_inner) {
            let _ = timeout(FAREWELL, membership.leave()).await;
        }
        drop(self.folder.lock().take());
    }
}

fn is_handed_off(state: &ClusterState, id: &NodeId) -> bool {
    let staying = |node: &Arc<NodeInfo>| node.status != NodeStatus::Draining;
    let planned = state.plan.nodes().iter().any(|node| node.id == *id);
    let settled = state.review.settled == Some(state.plan.cache_version());
    !state.nodes.values().any(staying) || !planned && settled
}

fn open_store(config: &NodeConfig) -> Result<(Store, NodeId, Option<PrivateFolder>), NodeError> {
    let (path, private) = match &config.cache_dir {
        Some(path) => (path.clone(), None),
        None => PrivateFolder::create().map(|folder| (folder.chunks(), Some(folder)))?,
    };
    let budget = config
        .memory
        .map_or_else(|| folder::default_budget(&path), Ok)?;
    let mut tiers = StoreConfig::new(&path, budget);
    if let Some((disk, budget)) = &config.disk {
        tiers = tiers.with_disk(disk, *budget);
    }
    let store = Store::open(tiers)?;
    let id = match (&config.id, config.cluster()) {
        (Some(id), _) => id.clone(),
        (None, None) => "local".to_owned(),
        (None, Some(_)) => {
            let host_and_port = config.address.rsplit("://").next().unwrap_or_default();
            folder::remembered_id(&path, host_and_port.trim_end_matches('/').to_owned())?
        }
    };
    Ok((store, id.into(), private))
}

async fn start_gossip(config: &NodeConfig, id: &NodeId) -> Result<Option<Directory>, NodeError> {
    let (Some(address), Some(cluster)) = (config.gossip, config.cluster()) else {
        return Ok(None);
    };
    let mut gossip = GossipConfig::new(id.clone(), &config.address, address.listen);
    gossip.advertise = address.advertise;
    gossip.cluster = cluster.to_owned();
    gossip.token = config.peers.token.clone();
    Ok(Some(Directory::start(gossip).await?))
}

/// Runs `work` off the async threads. While the runtime shuts down, it never returns.
async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await {
        Ok(result) => result,
        Err(error) => match error.try_into_panic() {
            Ok(panic) => std::panic::resume_unwind(panic),
            Err(_) => std::future::pending().await,
        },
    }
}

/// Background tasks that stop together, at the latest when this is dropped.
struct Tasks {
    tracker: TaskTracker,
    stop: CancellationToken,
    _stop_on_drop: DropGuard,
}

impl Tasks {
    fn new() -> Self {
        let stop = CancellationToken::new();
        Self {
            tracker: TaskTracker::new(),
            _stop_on_drop: stop.clone().drop_guard(),
            stop,
        }
    }

    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        let task = self.stop.clone().run_until_cancelled_owned(task);
        self.tracker.spawn(task);
    }

    async fn finish(&self) {
        self.stop.cancel();
        self.tracker.close();
        self.tracker.wait().await;
    }
}
