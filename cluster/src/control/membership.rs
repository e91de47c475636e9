//! A node's registration, kept alive and made again whenever its lease lapses.

use std::sync::Arc;
use std::time::Duration;

use hangar_planner::NodeId;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::ControlPlane;
use crate::backend::{Backend, LeaseId, Revision};
use crate::base::error::{ClusterError, Result};
use crate::base::names::check_segment;
use crate::records::node::NodeInfo;
use crate::records::sizes::MeasuredSizes;
use crate::records::{keys, record};

const RETRY: Duration = Duration::from_millis(250);

/// A node's place in the cluster. The node leaves when this is dropped.
pub struct Membership {
    pub(crate) control: ControlPlane,
    pub(crate) id: NodeId,
    pub(crate) lease: watch::Receiver<LeaseId>,
    report: watch::Sender<Report>,
    leave: DropGuard,
    keeper: JoinHandle<()>,
}

#[derive(Clone)]
struct Report {
    info: NodeInfo,
    sizes: MeasuredSizes,
}

impl ControlPlane {
    /// Registers a node. If the process dies, the cluster notices within `ttl`.
    ///
    /// A registration with the same id and address is that of an earlier run, and is replaced at
    /// once. One with another address is given `ttl` to lapse.
    pub async fn join(&self, info: NodeInfo, ttl: Duration) -> Result<Membership> {
        check_segment("node id", info.id.as_str())?;
        let id = info.id.clone();
        let sizes = MeasuredSizes::default();
        let (report, reports) = watch::channel(Report { info, sizes });
        let mut keeper = Keeper {
            backend: Arc::clone(self.backend()),
            key: keys::node(&id),
            ttl,
            reports,
            stored_sizes: None,
        };
        let deadline = Instant::now() + ttl + Duration::from_secs(2);
        let (lease, revision) = loop {
            match keeper.register(None).await {
                Err(ClusterError::NodeIdInUse { .. } | ClusterError::Contended(_))
                    if Instant::now() < deadline =>
                {
                    sleep(RETRY).await;
                }
                registered => break registered?,
            }
        };
        let (leases, lease) = watch::channel(lease);
        let leave = CancellationToken::new();
        let keeper = self.spawn(keeper.run(leases, leave.clone()));
        let membership = Membership {
            control: self.clone(),
            id,
            lease,
            report,
            leave: leave.drop_guard(),
            keeper,
        };
        self.catch_up(revision).await?;
        Ok(membership)
    }
}

impl Membership {
    /// Changes what the node says of itself. It returns at once; the latest value is stored as
    /// soon as the control plane takes it.
    pub fn update(&self, change: impl FnOnce(&mut NodeInfo)) {
        self.report.send_if_modified(|report| {
            let before = report.info.clone();
            change(&mut report.info);
            report.info != before
        });
    }

    /// Replaces the node's measured sizes. They are stored no later than the next [`Self::update`].
    pub fn report_sizes(&self, sizes: MeasuredSizes) {
        self.report.send_if_modified(|report| {
            let changed = report.sizes != sizes;
            report.sizes = sizes;
            changed
        });
    }

    /// Leaves, and waits until the control plane has been told or has failed to answer.
    pub async fn leave(self) {
        drop(self.leave);
        let _ = self.keeper.await;
    }
}

/// Runs on the control plane's own thread, so that no load on the node lets its lease lapse.
struct Keeper {
    backend: Arc<dyn Backend>,
    key: String,
    ttl: Duration,
    reports: watch::Receiver<Report>,
    stored_sizes: Option<MeasuredSizes>,
}

impl Keeper {
    async fn run(mut self, leases: watch::Sender<LeaseId>, leave: CancellationToken) {
        leave.run_until_cancelled(self.stay(&leases)).await;
        let lease = *leases.borrow();
        if let Err(error) = self.backend.revoke(lease).await {
            tracing::warn!(%error, "could not deregister; the lease will lapse by itself");
        }
    }

    async fn stay(&mut self, leases: &watch::Sender<LeaseId>) {
        loop {
            let lease = *leases.borrow();
            let backend = Arc::clone(&self.backend);
            tokio::select! {
                () = renew_until_lapsed(&*backend, lease, self.ttl) => {}
                () = self.store_reports(lease) => {}
            }
            tracing::warn!("this node's lease has lapsed; registering again");
            let mut told = false;
            loop {
                match self.register(Some(lease)).await {
                    Ok((lease, _)) => {
                        leases.send_replace(lease);
                        break;
                    }
                    Err(error) if !told => tracing::warn!(%error, "cannot register yet"),
                    Err(_) => {}
                }
                told = true;
                sleep(RETRY).await;
            }
        }
    }

    /// Only a first registration may take over from an earlier run. Otherwise two live nodes
    /// with one id and address would evict each other for ever.
    async fn register(&mut self, lapsed: Option<LeaseId>) -> Result<(LeaseId, Revision)> {
        if let Some(entry) = self.backend.get(&self.key).await? {
            let other: NodeInfo = record::decode(&self.key, &entry.value)?;
            let ours = match lapsed {
                None => other.address == self.reports.borrow().info.address,
                Some(_) => entry.lease == lapsed,
            };
            match entry.lease {
                Some(lease) if ours => self.backend.revoke(lease).await?,
                _ => {
                    let NodeInfo { id, address, .. } = other;
                    return Err(ClusterError::NodeIdInUse { id, address });
                }
            }
        }
        let lease = self.backend.grant(self.ttl).await?;
        self.stored_sizes = None;
        match self.store(lease, vec![(self.key.clone(), 0)]).await? {
            Some(revision) => Ok((lease, revision)),
            None => Err(ClusterError::Contended(self.key.clone())),
        }
    }

    async fn store_reports(&mut self, lease: LeaseId) {
        while self.reports.changed().await.is_ok() {
            let mut told = false;
            while let Err(error) = self.store(lease, Vec::new()).await {
                if !std::mem::replace(&mut told, true) {
                    tracing::warn!(%error, "cannot store this node's status yet");
                }
                sleep(RETRY).await;
            }
        }
        std::future::pending().await
    }

    async fn store(
        &mut self,
        lease: LeaseId,
        guards: Vec<(String, Revision)>,
    ) -> Result<Option<Revision>> {
        let Report { info, sizes } = self.reports.borrow_and_update().clone();
        let mut ops = vec![record::put(&self.key, &info, Some(lease))?];
        if self.stored_sizes.as_ref() != Some(&sizes) {
            ops.extend(sizes.ops(&info.id, lease));
        }
        let revision = self.backend.commit(guards, ops).await?;
        self.stored_sizes = Some(sizes);
        Ok(revision)
    }
}

/// An error is not a lapse: when etcd restarts, it gives every lease its full time again.
async fn renew_until_lapsed(backend: &dyn Backend, lease: LeaseId, ttl: Duration) {
    let period = (ttl / 4).max(RETRY);
    let mut wait = period;
    loop {
        sleep(wait).await;
        wait = match backend.renew(lease).await {
            Ok(true) => period,
            Ok(false) => return,
            Err(_) => RETRY,
        };
    }
}
