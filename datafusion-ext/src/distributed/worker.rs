//! The worker that runs this node's tasks, for queries from here and from elsewhere.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bytes::Bytes;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::SessionState;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion_distributed::{
    DistributedExt, Worker, WorkerPlanRewriteEvent, WorkerPlanRewriteEventResponse,
    WorkerQueryContext,
};
use futures::FutureExt;
use futures::future::{self, BoxFuture};
use http::{Request, Response};
use http_body::Frame;
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tonic::Status;
use tonic::body::Body;
use tower::Service;
use url::Url;

use super::channel::Channels;
use super::codec::ScanCodec;
use super::task::{Lease, Task};
use super::{WeakHangar, settings};
use crate::Hangar;

/// The call that brings a task's plan. Its request stays open until the query ends.
const SET_PLAN: &str = "/worker.WorkerService/CoordinatorChannel";
const MAX_TASKS: usize = 16 << 10;
const MAX_PLAN_BYTES: usize = 256 << 20;
/// How long after a node has refused our token no plans are sent.
const DENIED_FOR: Duration = Duration::from_secs(60);

tokio::task_local! {
    /// The task whose plan is arriving. The library passes nothing but headers to its session builder.
    static OPENING: (Hangar, Arc<Task>, Arc<RuntimeEnv>);
}

/// This process's part in distributed queries.
pub(crate) struct Work {
    worker: OnceLock<Worker>,
    places: Arc<Semaphore>,
    denied_at: Mutex<Option<Instant>>,
}

impl Default for Work {
    fn default() -> Self {
        Self {
            worker: OnceLock::new(),
            places: Arc::new(Semaphore::new(MAX_TASKS)),
            denied_at: Mutex::default(),
        }
    }
}

impl Work {
    pub(super) fn worker(&self) -> &Worker {
        self.worker
            .get_or_init(|| Worker::from_session_builder(session))
    }

    pub(super) fn is_denied(&self) -> bool {
        self.denied_at
            .lock()
            .is_some_and(|at| at.elapsed() < DENIED_FOR)
    }

    pub(super) fn note_denied(&self) {
        *self.denied_at.lock() = Some(Instant::now());
    }
}

impl Hangar {
    /// The gRPC service that runs parts of other processes' queries on this node.
    ///
    /// Route to it every path under `/worker.WorkerService/`, for trusted callers only. Its tasks
    /// take their memory from `runtime`, and spill where it does.
    #[doc(hidden)] // for hangar-server
    pub fn worker_service(&self, runtime: Arc<RuntimeEnv>) -> WorkerService {
        WorkerService {
            hangar: self.clone(),
            runtime,
        }
    }

    /// How many parts of distributed queries this node is running.
    #[doc(hidden)] // for hangar-server
    pub fn running_tasks(&self) -> usize {
        MAX_TASKS - self.0.work.places.available_permits()
    }

    pub(super) fn lease(&self) -> Result<Lease, Status> {
        let node = self
            .node_id()
            .ok_or_else(|| Status::unimplemented("this process is not a node"))?;
        let place = Arc::clone(&self.0.work.places).try_acquire_owned();
        let place = place.map_err(|_| {
            Status::resource_exhausted(format!("the node is running {MAX_TASKS} tasks"))
        })?;
        Ok(Lease::new(node.clone(), place))
    }
}

/// Runs the call that hands `task` its plan.
pub(super) async fn opening<F: Future>(
    hangar: Hangar,
    task: Arc<Task>,
    runtime: Arc<RuntimeEnv>,
    call: F,
) -> F::Output {
    OPENING.scope((hangar, task, runtime), call).await
}

async fn session(query: WorkerQueryContext) -> Result<SessionState> {
    let (hangar, task, runtime) = OPENING
        .try_with(Clone::clone)
        .map_err(|_| internal_datafusion_err!("the task has no lease"))?;
    let mut builder = query.builder;
    let config = builder.config().get_or_insert_default();
    settings::apply(&query.headers, config.options_mut(), &hangar)?;
    config
        .options_mut()
        .catalog
        .create_default_catalog_and_schema = false;
    // With no URL of its own, the library leaves this node's calls to itself to our channels too.
    let nowhere =
        Url::parse("hangar:nowhere").map_err(|error| internal_datafusion_err!("{error}"))?;
    config.set_distributed_local_worker_context(
        hangar.0.work.worker().to_local_worker_context(nowhere),
    );
    config.set_distributed_user_codec(ScanCodec(WeakHangar::new(&hangar)));
    config.set_distributed_channel_resolver(Channels::of_task(&hangar));
    config.set_distributed_worker_plan_rewrite_handler(move |event: WorkerPlanRewriteEvent<'_>| {
        task.adopt(event.plan, event.session_config.options())
            .map(WorkerPlanRewriteEventResponse::new)
    });
    Ok(builder.with_runtime_env(runtime).build())
}

/// A `tower` service for a gRPC server. See [`Hangar::worker_service`].
#[derive(Debug, Clone)]
pub struct WorkerService {
    hangar: Hangar,
    runtime: Arc<RuntimeEnv>,
}

impl Service<Request<Body>> for WorkerService {
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Response<Body>, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        let Self { hangar, runtime } = &*self;
        let mut server = hangar
            .0
            .work
            .worker()
            .clone()
            .into_worker_server()
            .max_decoding_message_size(MAX_PLAN_BYTES);
        if request.uri().path() != SET_PLAN {
            return server.call(request);
        }
        match settings::check_release(request.headers()).and_then(|()| hangar.lease()) {
            Ok(lease) => {
                let task = Arc::clone(&lease.task);
                let request = request.map(|body| {
                    Body::new(Leased {
                        body,
                        _lease: lease,
                    })
                });
                opening(
                    hangar.clone(),
                    task,
                    Arc::clone(runtime),
                    server.call(request),
                )
                .boxed()
            }
            Err(refusal) => future::ok(refusal.into_http()).boxed(),
        }
    }
}

/// The worker drops a request's body when it has ended or broken, after reading the metrics.
struct Leased {
    body: Body,
    _lease: Lease,
}

impl http_body::Body for Leased {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        Pin::new(&mut self.body).poll_frame(context)
    }
}
