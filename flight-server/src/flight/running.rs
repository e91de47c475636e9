//! The queries in progress: their limit, and their cancellation.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;
use tonic::Status;

/// How many cancellations are remembered for tickets that have not been presented yet.
const REMEMBERED_CANCELLATIONS: usize = 1024;

#[derive(Clone)]
pub(super) struct Running {
    limit: usize,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    next_slot: u64,
    slots: HashMap<u64, (Option<Bytes>, CancellationToken)>,
    cancelled: VecDeque<Bytes>,
}

/// One query's place under the limit, given back when dropped.
pub(super) struct Slot {
    number: u64,
    state: Arc<Mutex<State>>,
    pub(super) cancelled: CancellationToken,
}

impl Running {
    pub(super) fn new(limit: usize) -> Self {
        Self {
            limit,
            state: Arc::default(),
        }
    }

    /// Admits a query at once or refuses it. With an `id` it can be cancelled.
    pub(super) fn admit(&self, id: Option<Bytes>) -> Result<Slot, Status> {
        let mut state = self.state.lock();
        if id.as_ref().is_some_and(|id| state.cancelled.contains(id)) {
            return Err(Status::cancelled("the query was cancelled"));
        }
        if state.slots.len() >= self.limit {
            return Err(Status::resource_exhausted(format!(
                "this node is at its limit of {} concurrent queries (--max-queries)",
                self.limit
            )));
        }
        let (number, cancelled) = (state.next_slot, CancellationToken::new());
        state.next_slot += 1;
        state.slots.insert(number, (id, cancelled.clone()));
        Ok(Slot {
            number,
            state: Arc::clone(&self.state),
            cancelled,
        })
    }

    pub(super) fn cancel(&self, id: &[u8]) {
        let mut state = self.state.lock();
        let matching = |slot: &&(Option<Bytes>, _)| slot.0.as_deref() == Some(id);
        for (_, cancelled) in state.slots.values().filter(matching) {
            cancelled.cancel();
        }
        if !state.cancelled.iter().any(|known| known == id) {
            // A copy, so that the request that carried the id is not kept alive.
            state.cancelled.push_front(Bytes::copy_from_slice(id));
            state.cancelled.truncate(REMEMBERED_CANCELLATIONS);
        }
    }

    pub(super) fn cancel_all(&self) {
        for (_, cancelled) in self.state.lock().slots.values() {
            cancelled.cancel();
        }
    }

    pub(super) fn count(&self) -> usize {
        self.state.lock().slots.len()
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.state.lock().slots.remove(&self.number);
    }
}
