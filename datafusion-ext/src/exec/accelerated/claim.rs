//! One part's share of a reservation of query memory.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};

/// It gives its bytes back when it is dropped.
pub(super) struct Claim {
    reservation: Arc<MemoryReservation>,
    bytes: usize,
}

impl Claim {
    /// The first claim on a new reservation. The pool is divided evenly among those that `can_spill`.
    pub(super) fn new(name: &str, can_spill: bool, context: &TaskContext) -> Self {
        let consumer = MemoryConsumer::new(name).with_can_spill(can_spill);
        Self {
            reservation: Arc::new(consumer.register(context.memory_pool())),
            bytes: 0,
        }
    }

    /// An empty claim on the same reservation.
    pub(super) fn another(&self) -> Self {
        Self {
            reservation: Arc::clone(&self.reservation),
            bytes: 0,
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    /// Fails, and changes nothing, if the pool has no room.
    pub(super) fn resize(&mut self, bytes: usize) -> Result<()> {
        if bytes > self.bytes {
            self.reservation.try_grow(bytes - self.bytes)?;
        } else if bytes < self.bytes {
            self.reservation.shrink(self.bytes - bytes);
        }
        self.bytes = bytes;
        Ok(())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.reservation.shrink(self.bytes);
    }
}
