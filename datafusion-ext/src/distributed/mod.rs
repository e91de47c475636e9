//! Runs a query where its chunks are, with `datafusion-distributed`.
//!
//! The [`Distribute`] rule puts a `ClusterExec` in the place of each largest part of a plan that
//! can travel and is worth sending. That node cuts its part into `stages`, with a task for each
//! node of the `placement`, and starts again without a node that fails. Any other plan is left as
//! it is, and its scans fetch from peers what they lack.

mod channel;
mod codec;
mod exec;
mod fault;
mod metrics;
mod placement;
mod portable;
mod rule;
mod settings;
mod stages;
mod task;
mod unwind;
mod worker;

use std::sync::{Arc, Weak};

use datafusion::common::{Result, exec_datafusion_err};
use datafusion::physical_plan::ExecutionPlan;

pub(crate) use exec::measure_if_analyzed;
pub(crate) use rule::Distribute;
pub(crate) use worker::Work;
pub use worker::WorkerService;

use crate::Hangar;
use crate::hangar::Shared;

type Plan = Arc<dyn ExecutionPlan>;

/// The library keeps a task's session for some time after its end, which must not keep a stopped
/// node's store open.
#[derive(Debug, Clone)]
struct WeakHangar(Weak<Shared>);

impl WeakHangar {
    fn new(hangar: &Hangar) -> Self {
        Self(Arc::downgrade(&hangar.0))
    }

    fn upgrade(&self) -> Result<Hangar> {
        self.0
            .upgrade()
            .map(Hangar)
            .ok_or_else(|| exec_datafusion_err!("the node has stopped"))
    }
}
