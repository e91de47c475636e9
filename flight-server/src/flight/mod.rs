//! Arrow Flight and Flight SQL, as one service.

mod actions;
mod capabilities;
mod catalog;
mod dialect;
mod get;
mod info;
mod plain;
mod put;
mod reread;
mod scans;
mod session_options;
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
use tonic::{Request, Response, Status, Streaming};

pub(crate) use self::get::trailers;
pub use self::reread::reread_ticket;
use crate::service::Service;
use crate::service::errors::{internal, unsupported};
use crate::service::sessions::Caller;

/// Translates the calls of the protocol. The service decides which may run, and for how long.
pub(crate) struct Flight {
    pub(crate) service: Arc<Service>,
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
impl Flight {
    async fn handshake(
        &self,
        request: Request<Streaming<HandshakeRequest>>,
    ) -> Reply<Items<HandshakeResponse>> {
        let (caller, _) = open(request)?;
        let bearer = format!("Bearer {}", self.service.guard.bearer_token(caller.access));
        let mut response = items([HandshakeResponse::default()])?;
        let bearer = bearer.parse().map_err(internal)?;
        response.metadata_mut().insert("authorization", bearer);
        Ok(response)
    }

    async fn list_flights(&self, request: Request<Criteria>) -> Reply<Items<FlightInfo>> {
        let (caller, _) = open(request)?;
        items(self.service.running.run(self.list(&caller)).await?)
    }

    async fn get_flight_info(&self, request: Request<FlightDescriptor>) -> Reply<FlightInfo> {
        let (caller, descriptor) = open(request)?;
        let info = self.service.running.run(self.info(&caller, descriptor));
        info.await.map(Response::new)
    }

    /// Results stream from their tickets, so the first poll has the whole answer.
    async fn poll_flight_info(&self, request: Request<FlightDescriptor>) -> Reply<PollInfo> {
        let info = self.get_flight_info(request).await?;
        Ok(info.map(|info| PollInfo::new().with_info(info)))
    }

    async fn get_schema(&self, request: Request<FlightDescriptor>) -> Reply<SchemaResult> {
        let (caller, descriptor) = open(request)?;
        let schema = self
            .service
            .running
            .run(self.schema(&caller, &descriptor))
            .await?;
        let schema = actions::schema_bytes(&schema)?;
        Ok(Response::new(SchemaResult { schema }))
    }

    async fn do_get(&self, _: Request<Ticket>) -> Reply<Items<FlightData>> {
        Err(internal("the router sends DoGet to Flight::download"))
    }

    async fn do_put(&self, request: Request<Streaming<FlightData>>) -> Reply<Items<PutResult>> {
        let (caller, upload) = open(request)?;
        items([self.service.running.run(self.put(&caller, upload)).await?])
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
            fn boxed(flight: &Flight, request: Request<$request>) -> BoxFuture<'_, Reply<$reply>> {
                Box::pin(flight.$call(request))
            }
            boxed(self, request)
        }
    )*};
}

impl FlightService for Flight {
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
