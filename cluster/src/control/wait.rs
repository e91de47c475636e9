//! Waits for the cluster to carry out a change, for as long as it is able to.

use std::time::Duration;

use hangar_planner::LayoutVersion;

use super::ControlPlane;
use crate::base::error::{ClusterError, Result};
use crate::state::ClusterState;
use crate::state::progress::CacheProgress;

/// How long a wait bears with an outage, or with a cluster that has no node.
const PATIENCE: Duration = Duration::from_secs(15);

impl ControlPlane {
    /// Waits until `table` is cached as far as it can be under its layout as of `version`, and
    /// calls `observe` on the way. A build may take any time, but an outage ends the wait.
    pub async fn wait_cached(
        &self,
        table: &str,
        version: LayoutVersion,
        mut observe: impl FnMut(&CacheProgress) + Send,
    ) -> Result<CacheProgress> {
        let mut progress = CacheProgress::default();
        let cached = self.wait_while_served(|state| {
            progress = state.cache_progress(table, version);
            observe(&progress);
            progress.done
        });
        cached.await?;
        Ok(progress)
    }

    /// Waits until every node has acted on a change: after a table is uncached or dropped, until
    /// its chunks are gone.
    pub async fn wait_applied(&self, version: LayoutVersion) -> Result<()> {
        self.wait_while_served(|state| state.is_applied(version))
            .await
    }

    async fn wait_while_served(
        &self,
        mut condition: impl FnMut(&ClusterState) -> bool + Send,
    ) -> Result<()> {
        let served = |state: &ClusterState| state.outage.is_none() && state.coordinator.is_some();
        loop {
            let mut met = false;
            let met_or_stalled = self.wait_for(|state| {
                met = condition(state);
                met || !served(state)
            });
            met_or_stalled.await?;
            if met {
                return Ok(());
            }
            if tokio::time::timeout(PATIENCE, self.wait_for(served))
                .await
                .is_err()
            {
                let outage = self.state().outage.clone();
                let cause = outage.unwrap_or_else(|| "no node is running".to_owned());
                return Err(ClusterError::Stalled(cause));
            }
        }
    }
}
