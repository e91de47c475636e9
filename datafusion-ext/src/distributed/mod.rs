//! Runs a query where its chunks are, with `datafusion-distributed`.
//!
//! The [`Distribute`] rule puts a `ClusterExec` in the place of each largest part of a plan that
//! can travel and is worth sending. That node cuts its part into `stages`, with a task for each
//! node of the `placement`, and starts again without a node that fails. Any other plan is left as
//! it is, and its scans fetch from peers what they lack.

mod build;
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

use std::fmt;
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

use datafusion::common::{Result, exec_datafusion_err};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion_distributed::Worker;
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tonic::Status;

pub(crate) use self::exec::measure_if_analyzed;
pub(crate) use self::rule::Distribute;
use self::task::{Lease, Task};
pub use self::worker::WorkerService;
use crate::chunks::ChunkSource;

const MAX_TASKS: usize = 16 << 10;
/// How long after a node has refused our token no plans are sent.
const DENIED_FOR: Duration = Duration::from_secs(60);

tokio::task_local! {
    /// The task whose plan is arriving. The library passes nothing but headers to its session builder.
    static OPENING: (Distributor, Arc<Task>, Arc<RuntimeEnv>);
}

/// This process's part in distributed queries: it sends tasks and, on a node, runs them.
/// Clones share it.
#[derive(Clone)]
pub(crate) struct Distributor(Arc<Parts>);

struct Parts {
    chunks: ChunkSource,
    worker: OnceLock<Worker>,
    places: Arc<Semaphore>,
    denied_at: Mutex<Option<Instant>>,
}

impl Distributor {
    pub(crate) fn new(chunks: ChunkSource) -> Self {
        Self(Arc::new(Parts {
            chunks,
            worker: OnceLock::new(),
            places: Arc::new(Semaphore::new(MAX_TASKS)),
            denied_at: Mutex::default(),
        }))
    }

    pub(crate) fn running_tasks(&self) -> usize {
        MAX_TASKS - self.0.places.available_permits()
    }

    fn chunks(&self) -> &ChunkSource {
        &self.0.chunks
    }

    fn worker(&self) -> &Worker {
        let start = || Worker::from_session_builder(worker::session);
        self.0.worker.get_or_init(start)
    }

    fn is_denied(&self) -> bool {
        let denied_at = *self.0.denied_at.lock();
        denied_at.is_some_and(|at| at.elapsed() < DENIED_FOR)
    }

    fn note_denied(&self) {
        *self.0.denied_at.lock() = Some(Instant::now());
    }

    /// A place for one more task on this node.
    fn lease(&self) -> Result<Lease, Status> {
        let node = self.chunks().node_id();
        let node = node.ok_or_else(|| Status::unimplemented("this process is not a node"))?;
        let place = Arc::clone(&self.0.places).try_acquire_owned();
        let place = place.map_err(|_| {
            Status::resource_exhausted(format!("the node is running {MAX_TASKS} tasks"))
        })?;
        Ok(Lease::new(node.clone(), place))
    }

    /// Runs the call that hands `task` its plan.
    async fn opening<F: Future>(
        self,
        task: Arc<Task>,
        runtime: Arc<RuntimeEnv>,
        call: F,
    ) -> F::Output {
        OPENING.scope((self, task, runtime), call).await
    }

    fn downgrade(&self) -> WeakDistributor {
        WeakDistributor(Arc::downgrade(&self.0))
    }
}

impl fmt::Debug for Distributor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Distributor").field(self.chunks()).finish()
    }
}

/// The library keeps a task's session for some time after its end, which must not keep a stopped
/// node's store open.
struct WeakDistributor(Weak<Parts>);

impl WeakDistributor {
    fn upgrade(&self) -> Result<Distributor> {
        let distributor = self.0.upgrade().map(Distributor);
        distributor.ok_or_else(|| exec_datafusion_err!("the node has stopped"))
    }
}
