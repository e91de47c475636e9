//! The handle on the control plane, and everything that writes through it.

pub(crate) mod election;
mod heat;
pub(crate) mod membership;
mod tables;
mod wait;

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard, watch};
use tokio::task::JoinHandle;

use crate::backend::embedded::Embedded;
use crate::backend::{Backend, Listing, Revision};
use crate::base::background::Background;
use crate::base::error::{ClusterError, Result};
use crate::records::keys;
use crate::state::ClusterState;
use crate::state::mirror::Mirror;

const THREAD: &str = "hangar-control";

/// How long a writer waits to see its own write come back through the watch.
const CATCH_UP: Duration = Duration::from_secs(30);

/// A handle on the tables, layouts, plan and nodes of a cluster, or of one embedded node.
///
/// Reads come from a watched copy. A write is visible in this handle's copy when it returns, and
/// in the others' soon after.
#[derive(Clone)]
pub struct ControlPlane {
    inner: Arc<Inner>,
}

struct Inner {
    backend: Arc<dyn Backend>,
    state: watch::Receiver<Arc<ClusterState>>,
    /// Writers in one process take turns, so that only those of different nodes conflict.
    turn: Mutex<()>,
    background: Background,
}

impl ControlPlane {
    /// A control plane for this process alone. With a folder, tables, layouts and the plan are
    /// kept there; without, they end with the last handle.
    pub fn embedded(state_dir: Option<&Path>) -> Result<Self> {
        let backend = Embedded::open(state_dir)?;
        let listing = backend.everything();
        Self::follow(Arc::new(backend), listing, Background::start(THREAD)?)
    }

    /// Connects to a cluster's etcd, which must be reachable now. Later outages are ridden out.
    #[cfg(feature = "etcd")]
    pub async fn etcd(config: crate::backend::etcd::EtcdConfig) -> Result<Self> {
        let background = Background::start(THREAD)?;
        let backend = crate::backend::etcd::Etcd::new(&config, background.handle().clone())?;
        let listing = backend.list("").await?;
        Self::follow(Arc::new(backend), listing, background)
    }

    fn follow(backend: Arc<dyn Backend>, listing: Listing, background: Background) -> Result<Self> {
        let (mirror, state) = Mirror::open(listing)?;
        background.handle().spawn(mirror.run(Arc::clone(&backend)));
        let inner = Inner {
            backend,
            state,
            turn: Mutex::new(()),
            background,
        };
        Ok(Self {
            inner: Arc::new(inner),
        })
    }

    /// The latest state. It never waits, and during an outage it is the last that was seen.
    pub fn state(&self) -> Arc<ClusterState> {
        Arc::clone(&self.inner.state.borrow())
    }

    /// A receiver that is woken by every change of state.
    pub fn watch(&self) -> watch::Receiver<Arc<ClusterState>> {
        self.inner.state.clone()
    }

    /// Waits, with no limit, for a state of which `condition` holds.
    pub async fn wait_for(
        &self,
        mut condition: impl FnMut(&ClusterState) -> bool,
    ) -> Result<Arc<ClusterState>> {
        let mut states = self.watch();
        loop {
            // A clone, so that a slow condition does not hold up the watch.
            let state = Arc::clone(&states.borrow_and_update());
            if condition(&state) {
                return Ok(state);
            }
            states.changed().await.map_err(|_| ClusterError::Closed)?;
        }
    }

    /// Waits until this handle's copy has every table, view and layout that any node has stored.
    /// Use it before telling a user that a name is unknown: the copy may be a moment behind.
    pub async fn sync(&self) -> Result<Arc<ClusterState>> {
        let entry = self.backend().get(keys::LAYOUT_VERSION).await?;
        self.catch_up(entry.map_or(0, |entry| entry.modified)).await
    }

    pub(crate) async fn catch_up(&self, revision: Revision) -> Result<Arc<ClusterState>> {
        let seen = self.wait_for(|state| state.revision >= revision);
        tokio::time::timeout(CATCH_UP, seen).await.map_err(|_| {
            let cause = format!("a stored change did not come back within {CATCH_UP:?}");
            self.backend().unavailable(cause)
        })?
    }

    pub(crate) fn backend(&self) -> &Arc<dyn Backend> {
        &self.inner.backend
    }

    pub(crate) async fn take_turn(&self) -> MutexGuard<'_, ()> {
        self.inner.turn.lock().await
    }

    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) -> JoinHandle<()> {
        self.inner.background.handle().spawn(task)
    }
}

impl fmt::Debug for ControlPlane {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ControlPlane").finish_non_exhaustive()
    }
}
