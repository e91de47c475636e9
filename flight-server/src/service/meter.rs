//! One query's account: its place under the limit, what it sent, and how it ended.

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use tonic::{Code, Status};

use super::Service;
use super::interrupt::Cutoff;
use super::running::Slot;

/// Holds a query's slot, and records how the query ended, however that is.
pub(crate) struct Meter {
    service: Arc<Service>,
    started: Instant,
    /// Absent if the stream is cut short from outside.
    outcome: Option<Code>,
    slot: Slot,
}

impl Meter {
    /// Admits the query at once or refuses it. It can be cancelled by its `id`.
    pub(crate) fn admit(service: &Arc<Service>, id: Bytes) -> Result<Self, Status> {
        Ok(Self {
            slot: service.running.admit(Some(id))?,
            service: Arc::clone(service),
            started: Instant::now(),
            outcome: None,
        })
    }

    pub(crate) fn cutoff(&self) -> Cutoff {
        self.slot.cutoff.clone()
    }

    pub(crate) fn sent(&self, bytes: usize) {
        self.service.metrics.sent(bytes);
    }

    pub(crate) fn end(&mut self, outcome: Code) {
        self.outcome = Some(outcome);
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        let outcome = match self.outcome {
            Some(outcome) => outcome,
            None if self.slot.cutoff.is_late() => Code::DeadlineExceeded,
            None => Code::Cancelled,
        };
        let elapsed = self.started.elapsed();
        self.service.metrics.query_ended(outcome, elapsed);
        tracing::debug!(?outcome, ?elapsed, "a query ended");
    }
}
