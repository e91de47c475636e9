//! The election of the coordinator, and the writes that only it may make.

use std::sync::Arc;
use std::time::Duration;

use hangar_planner::{CacheVersion, Layout, LayoutVersion, Plan};

use super::ControlPlane;
use super::membership::Membership;
use crate::backend::{Guards, Op, Revision};
use crate::base::error::{ClusterError, Result};
use crate::records::definitions::Review;
use crate::records::keys::{self, Coordinator, PlanHead};
use crate::records::{pages, record};

const RETRY: Duration = Duration::from_millis(250);

/// One term as coordinator. Every write checks, in its transaction, that the term is not over.
#[derive(Debug, Clone)]
pub struct Leadership {
    pub(crate) control: ControlPlane,
    /// The revision at which this term's `coordinator` key was written.
    term: Revision,
}

impl Membership {
    /// Waits until this node is the coordinator. The term ends with its lease, or if it resigns.
    pub async fn lead(&self) -> Result<Leadership> {
        loop {
            let open = self.control.wait_for(|state| {
                state.nodes.contains_key(&self.id)
                    && state.coordinator.as_ref().is_none_or(|id| *id == self.id)
            });
            open.await?;
            match self.campaign().await {
                Ok(Some(leadership)) => return Ok(leadership),
                Ok(None) => {}
                Err(error) => tracing::debug!(%error, "cannot stand for coordinator yet"),
            }
            tokio::time::sleep(RETRY).await;
        }
    }

    async fn campaign(&self) -> Result<Option<Leadership>> {
        let (key, lease) = (keys::COORDINATOR, *self.lease.borrow());
        let backend = self.control.backend();
        let term = match backend.get(key).await? {
            // An earlier campaign may have won without hearing so.
            Some(entry) => (entry.lease == Some(lease)).then_some(entry.modified),
            None => {
                let node = self.id.clone();
                let claim = record::put(key, &Coordinator { node }, Some(lease))?;
                backend.commit(vec![(key.into(), 0)], vec![claim]).await?
            }
        };
        let Some(term) = term else { return Ok(None) };
        // With this, the new leader has seen all that the old one published.
        self.control.catch_up(term).await?;
        let control = self.control.clone();
        Ok(Some(Leadership { control, term }))
    }
}

impl Leadership {
    /// Returns once this node has learned that the term is over.
    pub async fn lost(&self) {
        let _ = self.control.wait_for(|state| state.term != self.term).await;
    }

    /// Ends the term, so that another node need not wait for a lease to lapse.
    pub async fn resign(&self) -> Result<()> {
        let resign = vec![Op::Delete(keys::COORDINATOR.into())];
        self.commit_and_see(Vec::new(), resign).await
    }

    /// Publishes a plan of any size under the next version, and collects the one before.
    /// Readers see all of it or none.
    pub async fn publish_plan(&self, plan: Plan, review: &Review) -> Result<CacheVersion> {
        let key = keys::CACHE_VERSION;
        let current = self.control.backend().get(key).await?;
        let mut last = self.control.state().plan.cache_version();
        if let Some(entry) = &current {
            match record::decode::<PlanHead>(key, &entry.value) {
                Ok(head) => last = head.header.cache_version,
                // A plan is derived from the layouts, so a damaged one is simply replaced.
                Err(ClusterError::Damaged { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        let version = last.next();
        let plan = Arc::new(plan.with_versions(version, review.layout_version));
        let header = plan.header().clone();
        let encode = tokio::task::spawn_blocking(move || pages::page_transactions(&plan));
        let transactions = encode.await.map_err(|_| ClusterError::Closed)?;
        let pages = transactions.iter().map(Vec::len).sum();
        let head = record::put(key, &PlanHead { header, pages }, None)?;

        // This clears what an interrupted attempt left. Its late pages fail on the draft key.
        let unchanged = (key.to_owned(), current.map_or(0, |entry| entry.modified));
        let begin = vec![
            Op::DeletePrefix(keys::plan_pages(version)),
            record::put(keys::DRAFT, &keys::Draft { version }, None)?,
        ];
        let draft = self.commit(vec![unchanged], begin).await?;
        let guards = vec![(keys::DRAFT.to_owned(), draft)];
        for ops in transactions {
            self.commit(guards.clone(), ops).await?;
        }
        let publish = vec![
            head,
            record::put(keys::REVIEW, review, None)?,
            Op::Delete(keys::DRAFT.into()),
            Op::DeletePrefix(keys::plan_pages(last)),
        ];
        self.commit_and_see(guards, publish).await?;
        Ok(version)
    }

    /// Says that the plan still stands, after a change that moved nothing.
    pub async fn publish_review(&self, review: &Review) -> Result<()> {
        let put = record::put(keys::REVIEW, review, None)?;
        self.commit_and_see(Vec::new(), vec![put]).await
    }

    /// [`ControlPlane::update_layout`], if this node still leads.
    pub async fn update_layout(
        &self,
        table: &str,
        mut edit: impl FnMut(&mut Layout) + Send,
    ) -> Result<LayoutVersion> {
        let control = &self.control;
        let edited = control.edit_layout(vec![self.fence()], table, |stored| {
            edit(&mut stored.layout);
        });
        tokio::select! {
            biased;
            version = edited => version,
            () = self.lost() => Err(ClusterError::Deposed),
        }
    }

    fn fence(&self) -> (String, Revision) {
        (keys::COORDINATOR.to_owned(), self.term)
    }

    pub(crate) async fn commit(&self, mut guards: Guards, ops: Vec<Op>) -> Result<Revision> {
        guards.push(self.fence());
        let revision = self.control.backend().commit(guards, ops).await?;
        revision.ok_or(ClusterError::Deposed)
    }

    async fn commit_and_see(&self, guards: Guards, ops: Vec<Op>) -> Result<()> {
        let revision = self.commit(guards, ops).await?;
        self.control.catch_up(revision).await.map(drop)
    }
}
