//! Reports of what scans read, on their way to the coordinator.

use std::time::Duration;

use hangar_planner::Workload;

use super::ControlPlane;
use super::election::Leadership;
use crate::backend::{LeaseId, Op};
use crate::base::error::Result;
use crate::records::keys::{self, StoredWorkload};
use crate::records::record;

/// Reports that no coordinator takes lapse by themselves.
const REPORT_LIFE: Duration = Duration::from_secs(600);
const REPORT_BYTES: usize = 128 * 1024;
const WORKLOAD_BYTES: usize = 512 * 1024;
const REPORTS_PER_ROUND: usize = 1_000;
const DELETES_PER_TRANSACTION: usize = 100;

impl ControlPlane {
    /// Hands a batch of reads to the coordinator. Of a very large batch, the hottest part goes.
    pub async fn report_heat(&self, workload: Workload) -> Result<()> {
        if workload.is_empty() || self.state().coordinator.is_none() {
            return Ok(());
        }
        let lease = self.backend().grant(REPORT_LIFE).await?;
        let key = format!("{}{}", keys::HEAT, uuid::Uuid::new_v4().simple());
        let put = put(key, workload, REPORT_BYTES, Some(lease))?;
        self.backend().commit(Vec::new(), vec![put]).await.map(drop)
    }

    /// The faded sum of all reports, as the coordinator last stored it.
    pub async fn workload(&self) -> Result<Workload> {
        match self.backend().get(keys::WORKLOAD).await? {
            Some(entry) => decode(&entry.key, &entry.value),
            None => Ok(Workload::default()),
        }
    }
}

impl Leadership {
    /// Removes the reports that have come in, and returns their sum.
    pub async fn take_heat(&self) -> Result<Workload> {
        let backend = self.control.backend();
        let mut reports = backend.list(keys::HEAT).await?.entries;
        reports.truncate(REPORTS_PER_ROUND);
        let mut sum = Workload::default();
        for batch in reports.chunks(DELETES_PER_TRANSACTION) {
            let deletes = batch.iter().map(|report| Op::Delete(report.key.clone()));
            self.commit(Vec::new(), deletes.collect()).await?;
            for report in batch {
                match decode(&report.key, &report.value) {
                    Ok(workload) => sum.merge(&workload),
                    Err(error) => tracing::warn!(%error, "ignoring a heat report"),
                }
                if let Some(lease) = report.lease {
                    backend.revoke(lease).await?;
                }
            }
        }
        Ok(sum)
    }

    /// Stores the hottest part of the workload, for export and for the next coordinator.
    pub async fn store_workload(&self, workload: Workload) -> Result<()> {
        let put = put(keys::WORKLOAD.to_owned(), workload, WORKLOAD_BYTES, None)?;
        self.commit(Vec::new(), vec![put]).await.map(drop)
    }
}

fn put(key: String, mut workload: Workload, bytes: usize, lease: Option<LeaseId>) -> Result<Op> {
    workload.shrink_to_bytes(bytes);
    record::put(key, &StoredWorkload { workload }, lease)
}

fn decode(key: &str, json: &[u8]) -> Result<Workload> {
    record::decode(key, json).map(|StoredWorkload { workload }| workload)
}
