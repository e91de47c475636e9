//! The part of a node's port that other nodes call, with replies that a test can spoil.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use arrow_flight::{FlightData, Ticket};
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use hangar_datafusion::{Hangar, Session};
use http::{Request, Response};
use http_body::{Body as _, Frame};
use parking_lot::Mutex;
use prost::Message;
use tokio::net::TcpListener;
use tonic::Status;
use tonic::body::Body;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Identity, Server, ServerTlsConfig};
use tower::ServiceExt;

pub const ADMIN_TOKEN: &str = "admin";
pub const READ_TOKEN: &str = "reader";
/// A compression flag and a length come before each gRPC message.
const PREFIX_BYTES: usize = 5;
const GRPC_LIMIT_BYTES: usize = 4 << 20;

pub type Spoil = fn(&mut Vec<FlightData>);

#[derive(Default)]
pub struct Port {
    pub chunk_requests: AtomicUsize,
    pub worker_calls: AtomicUsize,
    pub spoil: Mutex<Option<Spoil>>,
    /// Whether tasks seem to come from another release.
    pub estranged: AtomicBool,
    /// Peer requests wait for this, while pings are still answered.
    pub wedge: tokio::sync::RwLock<()>,
}

impl Port {
    pub async fn serve(session: Session, identity: Option<Identity>) -> (Arc<Self>, SocketAddr) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (port, address) = (Arc::new(Self::default()), listener.local_addr().unwrap());
        let mut server = Server::builder();
        if let Some(identity) = identity {
            server = server
                .tls_config(ServerTlsConfig::new().identity(identity))
                .unwrap();
        }
        let answering = Arc::clone(&port);
        let service = tower::service_fn(move |request| {
            let (port, session) = (Arc::clone(&answering), session.clone());
            async move {
                Ok::<_, Infallible>(
                    port.answer(session, request)
                        .await
                        .unwrap_or_else(Status::into_http),
                )
            }
        });
        tokio::spawn(server.serve_with_incoming(
            service,
            TcpIncoming::from(listener).with_nodelay(Some(true)),
        ));
        (port, address)
    }

    async fn answer(
        &self,
        session: Session,
        mut request: Request<Body>,
    ) -> Result<Response<Body>, Status> {
        if let Some(release) = request.headers_mut().get_mut("hangar-task-release")
            && self.estranged.load(Ordering::SeqCst)
        {
            *release = "Hangar 0.0.1".parse().unwrap();
        }
        let hangar = session.hangar().clone();
        let sent = request.headers().get("authorization").cloned();
        let [is_admin, is_reader] = [ADMIN_TOKEN, READ_TOKEN].map(|token| {
            sent.as_ref()
                .is_some_and(|sent| *sent == format!("Bearer {token}"))
        });
        match request.uri().path().starts_with("/worker.WorkerService/") {
            true if is_admin => {
                self.worker_calls.fetch_add(1, Ordering::SeqCst);
                let runtime = Arc::clone(session.state().runtime_env());
                Ok(hangar
                    .worker_service(runtime)
                    .oneshot(request)
                    .await
                    .unwrap())
            }
            false if is_admin || is_reader => self.do_get(hangar, request.into_body()).await,
            _ => Err(Status::permission_denied("not with this token")),
        }
    }

    async fn do_get(&self, hangar: Hangar, mut body: Body) -> Result<Response<Body>, Status> {
        let mut request = Vec::new();
        while let Some(frame) =
            std::future::poll_fn(|context| std::pin::Pin::new(&mut body).poll_frame(context)).await
        {
            request.extend(frame?.into_data().unwrap_or_default());
        }
        let ticket = Ticket::decode(&request[PREFIX_BYTES..]).unwrap().ticket;
        let asks_for_chunks = String::from_utf8_lossy(&ticket).contains("row_group");
        self.chunk_requests
            .fetch_add(usize::from(asks_for_chunks), Ordering::SeqCst);
        drop(self.wedge.read().await);

        let mut messages: Vec<_> = hangar.answer_peer(ticket).await?.try_collect().await?;
        if let Some(spoil) = self.spoil.lock().filter(|_| asks_for_chunks) {
            spoil(&mut messages);
        }
        let framed = messages.into_iter().map(|message| {
            let bytes = message.encode_to_vec();
            assert!(
                bytes.len() < GRPC_LIMIT_BYTES,
                "a message of {} bytes",
                bytes.len()
            );
            Frame::data(Bytes::from(
                [&[0], &(bytes.len() as u32).to_be_bytes()[..], &bytes].concat(),
            ))
        });
        let mut trailers = http::HeaderMap::new();
        Status::ok("").add_header(&mut trailers)?;
        let frames: Vec<_> = framed.chain([Frame::trailers(trailers)]).collect();
        let body = Body::new(Frames(futures::stream::iter(frames)));
        Ok(Response::builder()
            .header("content-type", "application/grpc")
            .body(body)
            .unwrap())
    }
}

struct Frames(futures::stream::Iter<std::vec::IntoIter<Frame<Bytes>>>);

impl http_body::Body for Frames {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: std::pin::Pin<&mut Self>,
        context: &mut std::task::Context<'_>,
    ) -> std::task::Poll<Option<Result<Frame<Bytes>, Status>>> {
        self.0.poll_next_unpin(context).map(|frame| frame.map(Ok))
    }
}
