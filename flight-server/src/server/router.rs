//! The one door of the gRPC port: every call is authenticated here, before its body is read.

use std::sync::Arc;

use arrow_flight::flight_service_server::FlightServiceServer;
use hangar_datafusion::{Access, WorkerService};
use http::{Request, Response};
use tokio::runtime::Handle;
use tokio_util::task::TaskTracker;
use tonic::Status;
use tonic::body::Body;
use tower::ServiceExt;

use super::relay::relay;
use crate::flight::Flight;
use crate::service::Service;
use crate::service::sessions::Caller;

const FLIGHT: &str = "/arrow.flight.protocol.FlightService/";

#[derive(Clone)]
pub(super) struct Router {
    service: Arc<Service>,
    flight: Arc<Flight>,
    grpc: FlightServiceServer<Flight>,
    worker: WorkerService,
    queries: Handle,
    pub(super) calls: TaskTracker,
}

impl Router {
    pub(super) fn new(service: Arc<Service>, queries: Handle, request_bytes: usize) -> Self {
        let flight = Arc::new(Flight {
            service: Arc::clone(&service),
        });
        let grpc = FlightServiceServer::from_arc(Arc::clone(&flight));
        let runtime = Arc::clone(service.root().state().runtime_env());
        Self {
            worker: service.hangar().worker_service(runtime),
            service,
            flight,
            grpc: grpc.max_decoding_message_size(request_bytes),
            queries,
            calls: TaskTracker::new(),
        }
    }

    pub(super) async fn answer(self, request: Request<Body>) -> Response<Body> {
        match self.service.guard.access(request.headers()) {
            Ok(access) => {
                let (queries, active) = (self.queries.clone(), self.calls.token());
                relay(&queries, active, self.route(access, request)).await
            }
            Err(refusal) => refusal.into_http(),
        }
    }

    async fn route(self, access: Access, request: Request<Body>) -> Response<Body> {
        if request.uri().path().starts_with(FLIGHT) {
            return self.flight(access, request).await;
        }
        // Any other service is for nodes: a plan can read whatever this process can.
        if access != Access::Admin {
            return Status::permission_denied("only the admin token may submit plans").into_http();
        }
        let Ok(response) = self.worker.oneshot(request).await;
        response
    }

    async fn flight(self, access: Access, mut request: Request<Body>) -> Response<Body> {
        let caller = Arc::new(Caller::new(access, &request));
        let mut response = if request.uri().path().strip_prefix(FLIGHT) == Some("DoGet") {
            let download = self.flight.download(&caller, request.into_body());
            download.await.unwrap_or_else(Status::into_http)
        } else {
            request.extensions_mut().insert(Arc::clone(&caller));
            let Ok(response) = self.grpc.oneshot(request).await;
            response
        };
        caller.reply(response.headers_mut());
        response
    }
}
