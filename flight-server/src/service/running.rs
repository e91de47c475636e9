//! The queries in progress: their limit, and their cancellation.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use tonic::Status;

use super::interrupt::{Cutoff, cancelled};

/// How many cancellations are remembered for tickets that have not been presented yet.
const REMEMBERED_CANCELLATIONS: usize = 1024;

pub(crate) struct Running {
    limit: usize,
    timeout: Option<Duration>,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    next_slot: u64,
    slots: HashMap<u64, (Option<Bytes>, Cutoff)>,
    cancelled: VecDeque<Bytes>,
}

/// One query's place under the limit, given back when dropped.
pub(crate) struct Slot {
    number: u64,
    state: Arc<Mutex<State>>,
    pub(crate) cutoff: Cutoff,
}

impl Running {
    pub(crate) fn new(limit: usize, timeout: Option<Duration>) -> Self {
        Self {
            limit,
            timeout,
            state: Arc::default(),
        }
    }

    /// Runs a call that has a place under the limit until it returns.
    pub(crate) async fn run<T>(
        &self,
        call: impl Future<Output = Result<T, Status>>,
    ) -> Result<T, Status> {
        let slot = self.admit(None)?;
        slot.cutoff.run(call).await
    }

    /// Admits a query at once or refuses it. With an `id` it can be cancelled.
    pub(crate) fn admit(&self, id: Option<Bytes>) -> Result<Slot, Status> {
        let mut state = self.state.lock();
        if id.as_ref().is_some_and(|id| state.cancelled.contains(id)) {
            return Err(cancelled());
        }
        if state.slots.len() >= self.limit {
            return Err(Status::resource_exhausted(format!(
                "this node is at its limit of {} concurrent queries (--max-queries)",
                self.limit
            )));
        }
        let (number, cutoff) = (state.next_slot, Cutoff::after(self.timeout));
        state.next_slot += 1;
        state.slots.insert(number, (id, cutoff.clone()));
        Ok(Slot {
            number,
            state: Arc::clone(&self.state),
            cutoff,
        })
    }

    pub(crate) fn cancel(&self, id: &[u8]) {
        let mut state = self.state.lock();
        let matching = |slot: &&(Option<Bytes>, _)| slot.0.as_deref() == Some(id);
        for (_, cutoff) in state.slots.values().filter(matching) {
            cutoff.cancel();
        }
        if !state.cancelled.iter().any(|known| known == id) {
            // A copy, so that the request that carried the id is not kept alive.
            state.cancelled.push_front(Bytes::copy_from_slice(id));
            state.cancelled.truncate(REMEMBERED_CANCELLATIONS);
        }
    }

    pub(crate) fn cancel_all(&self) {
        for (_, cutoff) in self.state.lock().slots.values() {
            cutoff.cancel();
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.state.lock().slots.len()
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.state.lock().slots.remove(&self.number);
    }
}
