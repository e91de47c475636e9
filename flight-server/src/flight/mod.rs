//! Arrow Flight and Flight SQL, as one service.

mod actions;
mod capabilities;
mod catalog;
mod errors;
mod get;
mod info;
mod interrupt;
mod plain;
mod put;
mod reread;
mod running;
mod scans;
mod session_options;
mod sessions;
mod statements;
mod ticket;
mod values;
mod wire;

use std::sync::Arc;

use arrow_flight::flight_service_server::FlightService;
use arrow_flight::{
    Action, ActionType, Criteria, Empty, FlightData, FlightDescriptor, FlightInfo,
    HandshakeRequest, HandshakeResponse, PollInfo, PutResult, SchemaResult, Ticket,
};
use futures::future::BoxFuture;
use futures::stream::{self, BoxStream, StreamExt};
use hangar_datafusion::{Hangar, Session};
use tonic::{Request, Response, Status, Streaming};

pub(crate) use self::errors::trailers;
use self::errors::{internal, unsupported};
pub(crate) use self::interrupt::Interrupt;
pub use self::reread::reread_ticket;
use self::running::Running;
use self::sessions::Sessions;
pub(crate) use self::sessions::{Caller, ConnectionSession};
use crate::metrics::Metrics;
use crate::server::Guard;
use crate::{ClusterStatus, ServerLimits};

pub(crate) struct Service {
    pub(crate) guard: Guard,
    pub(crate) metrics: Metrics,
    limits: ServerLimits,
    sessions: Sessions,
    running: Running,
}

impl Service {
    pub(crate) fn new(root: Session, guard: Guard, limits: ServerLimits) -> Self {
        Self {
            guard,
            metrics: Metrics::default(),
            sessions: Sessions::new(root, limits.sessions, limits.session_timeout),
            running: Running::new(limits.queries, limits.statement_timeout),
            limits,
        }
    }

    pub(crate) fn root(&self) -> &Session {
        &self.sessions.root
    }

    pub(crate) fn hangar(&self) -> &Hangar {
        self.root().hangar()
    }

    pub(crate) fn status(&self) -> ClusterStatus {
        let mut status = ClusterStatus::of(self.root());
        status.running_queries = self.running.count();
        status.sessions = self.sessions.count();
        status
    }

    pub(crate) fn cancel_all(&self) {
        self.running.cancel_all();
    }
}

type Reply<T> = Result<Response<T>, Status>;
type Items<T> = BoxStream<'static, Result<T, Status>>;

fn items<T: Send + 'static>(items: impl IntoIterator<Item = T>) -> Reply<Items<T>> {
    let items: Vec<_> = items.into_iter().map(Ok).collect();
    Ok(Response::new(stream::iter(items).boxed()))
}

/// Splits a request into its caller, whom the router has checked, and its message.
fn open<T>(request: Request<T>) -> Result<(Arc<Caller>, T), Status> {
    let caller = request.extensions().get::<Arc<Caller>>().cloned();
    let caller = caller.ok_or_else(|| internal("a call has not passed the guard"))?;
    Ok((caller, request.into_inner()))
}

/// The calls of the protocol.
impl Service {
    async fn handshake(
        &self,
        request: Request<Streaming<HandshakeRequest>>,
    ) -> Reply<Items<HandshakeResponse>> {
        let (caller, _) = open(request)?;
        let bearer = format!("Bearer {}", self.guard.bearer_token(caller.access));
        let mut response = items([HandshakeResponse::default()])?;
        let bearer = bearer.parse().map_err(internal)?;
        response.metadata_mut().insert("authorization", bearer);
        Ok(response)
    }

    async fn list_flights(&self, request: Request<Criteria>) -> Reply<Items<FlightInfo>> {
        let (caller, _) = open(request)?;
        items(self.running.run(self.list(&caller)).await?)
    }

    async fn get_flight_info(&self, request: Request<FlightDescriptor>) -> Reply<FlightInfo> {
        let (caller, descriptor) = open(request)?;
        let info = self.running.run(self.info(&caller, descriptor));
        info.await.map(Response::new)
    }

    /// Results stream from their tickets, so the first poll has the whole answer.
    async fn poll_flight_info(&self, request: Request<FlightDescriptor>) -> Reply<PollInfo> {
        let info = self.get_flight_info(request).await?;
        Ok(info.map(|info| PollInfo::new().with_info(info)))
    }

    async fn get_schema(&self, request: Request<FlightDescriptor>) -> Reply<SchemaResult> {
        let (caller, descriptor) = open(request)?;
        let schema = self.running.run(self.schema(&caller, &descriptor)).await?;
        let schema = actions::schema_bytes(&schema)?;
        Ok(Response::new(SchemaResult { schema }))
    }

    async fn do_get(&self, _: Request<Ticket>) -> Reply<Items<FlightData>> {
        Err(internal("the router sends DoGet to Service::download"))
    }

    async fn do_put(&self, request: Request<Streaming<FlightData>>) -> Reply<Items<PutResult>> {
        let (caller, upload) = open(request)?;
        items([self.running.run(self.put(&caller, upload)).await?])
    }

    async fn do_exchange(&self, _: Request<Streaming<FlightData>>) -> Reply<Items<FlightData>> {
        Err(unsupported("DoExchange"))
    }

    async fn do_action(&self, request: Request<Action>) -> Reply<Items<arrow_flight::Result>> {
        let (caller, action) = open(request)?;
        let body = self.act(&caller, action).await?;
        items(body.map(arrow_flight::Result::new))
    }

    async fn list_actions(&self, _: Request<Empty>) -> Reply<Items<ActionType>> {
        items(actions::ACTIONS.map(|(name, description)| ActionType {
            r#type: name.into(),
            description: description.into(),
        }))
    }
}

/// Forwards trait methods to the inherent ones of the same name. Under the lifetime bounds that
/// `async_trait` writes, proving each future `Send` takes the compiler seconds; in a function with
/// no bounds it takes none.
macro_rules! forward {
    ($($call:ident($request:ty) -> $reply:ty;)*) => {$(
        fn $call<'a, 'f>(&'a self, request: Request<$request>) -> BoxFuture<'f, Reply<$reply>>
        where
            'a: 'f,
        {
            fn boxed(service: &Service, request: Request<$request>) -> BoxFuture<'_, Reply<$reply>> {
                Box::pin(service.$call(request))
            }
            boxed(self, request)
        }
    )*};
}

impl FlightService for Service {
    type HandshakeStream = Items<HandshakeResponse>;
    type ListFlightsStream = Items<FlightInfo>;
    type DoGetStream = Items<FlightData>;
    type DoPutStream = Items<PutResult>;
    type DoExchangeStream = Items<FlightData>;
    type DoActionStream = Items<arrow_flight::Result>;
    type ListActionsStream = Items<ActionType>;

    forward! {
        handshake(Streaming<HandshakeRequest>) -> Items<HandshakeResponse>;
        list_flights(Criteria) -> Items<FlightInfo>;
        get_flight_info(FlightDescriptor) -> FlightInfo;
        poll_flight_info(FlightDescriptor) -> PollInfo;
        get_schema(FlightDescriptor) -> SchemaResult;
        do_get(Ticket) -> Items<FlightData>;
        do_put(Streaming<FlightData>) -> Items<PutResult>;
        do_exchange(Streaming<FlightData>) -> Items<FlightData>;
        do_action(Action) -> Items<arrow_flight::Result>;
        list_actions(Empty) -> Items<ActionType>;
    }
}
