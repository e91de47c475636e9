//! The worker that runs this node's tasks, for queries from here and from elsewhere.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::SessionState;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion_distributed::{
    DistributedExt, WorkerPlanRewriteEvent, WorkerPlanRewriteEventResponse, WorkerQueryContext,
};
use futures::FutureExt;
use futures::future::{self, BoxFuture};
use http::{Request, Response};
use http_body::Frame;
use tonic::Status;
use tonic::body::Body;
use tower::Service;
use url::Url;

use super::channel::Channels;
use super::codec::HangarCodec;
use super::task::Lease;
use super::{Distributor, OPENING, build, settings};
use crate::mends;

/// The call that brings a task's plan. Its request stays open until the query ends.
const SET_PLAN: &str = "/worker.WorkerService/CoordinatorChannel";
const MAX_PLAN_BYTES: usize = 256 << 20;

/// The session of the task whose plan is arriving.
pub(super) async fn session(query: WorkerQueryContext) -> Result<SessionState> {
    let (distributor, task, runtime) = OPENING
        .try_with(Clone::clone)
        .map_err(|_| internal_datafusion_err!("the task has no lease"))?;
    let mut builder = mends::install(query.builder);
    let config = builder.config().get_or_insert_default();
    settings::apply(&query.headers, config.options_mut(), distributor.chunks())?;
    config
        .options_mut()
        .catalog
        .create_default_catalog_and_schema = false;
    // With no URL of its own, the library leaves this node's calls to itself to our channels too.
    let nowhere =
        Url::parse("hangar:nowhere").map_err(|error| internal_datafusion_err!("{error}"))?;
    config.set_distributed_local_worker_context(
        distributor.worker().to_local_worker_context(nowhere),
    );
    config.set_distributed_user_codec(HangarCodec(distributor.chunks().downgrade()));
    config.set_distributed_channel_resolver(Channels::of_task(&distributor));
    config.set_distributed_worker_plan_rewrite_handler(move |event: WorkerPlanRewriteEvent<'_>| {
        task.adopt(event.plan, event.session_config.options())
            .map(WorkerPlanRewriteEventResponse::new)
    });
    Ok(builder.with_runtime_env(runtime).build())
}

/// A `tower` service for a gRPC server. See `Hangar::worker_service`.
#[derive(Debug, Clone)]
pub struct WorkerService {
    pub(crate) distributor: Distributor,
    pub(crate) runtime: Arc<RuntimeEnv>,
}

impl Service<Request<Body>> for WorkerService {
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Response<Body>, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        let Self {
            distributor,
            runtime,
        } = &*self;
        let mut server = distributor
            .worker()
            .clone()
            .into_worker_server()
            .max_decoding_message_size(MAX_PLAN_BYTES);
        if request.uri().path() != SET_PLAN {
            return server.call(request);
        }
        match build::check(request.headers()).and_then(|()| distributor.lease()) {
            Ok(lease) => {
                let task = Arc::clone(&lease.task);
                let request = request.map(|body| {
                    Body::new(Leased {
                        body,
                        _lease: lease,
                    })
                });
                distributor
                    .clone()
                    .opening(task, Arc::clone(runtime), server.call(request))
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
