//! A tier's folder and budget.

use std::{
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use super::entry::now_micros;
use super::policy::Sizes;
use super::{Refusal, Tier};
use crate::base::error::Result;
use crate::segment::Folder;

const WARNING_INTERVAL: Duration = Duration::from_secs(60);

pub(super) struct Home {
    pub tier: Tier,
    pub folder: Folder,
    pub budget: u64,
    pub sizes: Sizes,
    /// Mappings add themselves, and take themselves off.
    pub used: Arc<AtomicU64>,
    last_warning: Mutex<Option<Instant>>,
}

impl Home {
    pub fn open(tier: Tier, path: &Path, budget: u64) -> Result<Self> {
        Ok(Self {
            tier,
            folder: Folder::open(path, now_micros())?,
            budget,
            sizes: Sizes::for_budget(budget),
            used: Arc::default(),
            last_warning: Mutex::default(),
        })
    }

    pub fn used_bytes(&self) -> u64 {
        self.used.load(Relaxed)
    }

    /// A filesystem that is smaller than the budget acts as the budget.
    pub fn free_bytes(&self) -> u64 {
        self.budget
            .saturating_sub(self.used_bytes())
            .min(self.folder.available_bytes())
    }

    /// Why `bytes` do not fit. A full budget is as configured, but a full filesystem is logged.
    pub fn refuse(&self, bytes: u64) -> Refusal {
        if self.budget.saturating_sub(self.used_bytes()) < bytes
            || self.folder.available_bytes() >= bytes
        {
            return Refusal::OverBudget {
                budget_bytes: self.budget,
            };
        }
        self.warn(Refusal::FilesystemFull {
            folder: self.folder.path.clone(),
        })
    }

    /// Logs the refusal, unless one was logged a moment ago.
    pub fn warn(&self, refusal: Refusal) -> Refusal {
        let mut last_warning = self.last_warning.lock();
        if last_warning.is_none_or(|last| last.elapsed() >= WARNING_INTERVAL) {
            *last_warning = Some(Instant::now());
            let (used_bytes, budget_bytes) = (self.used_bytes(), self.budget);
            tracing::warn!(
                used_bytes,
                budget_bytes,
                "chunks are not being cached: {refusal}"
            );
        }
        refusal
    }
}
