//! Binds the ports, starts the node behind them, and stops both in order.

mod address;
mod config;
mod connection;
mod error;
mod journal;
mod relay;
mod router;
mod tables;
mod tls;

use std::convert::Infallible;
use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use futures::{FutureExt, Stream};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tonic::body::Body;
use tonic::transport::Server as Transport;
use tonic::transport::server::Connected;

pub use self::address::HostPort;
pub use self::config::{ServerConfig, Tls};
use self::connection::{accept, listen};
pub use self::error::ServerError;
use self::router::Router;
pub use self::tables::define_tables;
pub use self::tls::client_tls;
use crate::node::{Control, Node, NodeConfig};
use crate::service::Service;
use crate::service::auth::Guard;
use crate::web::Site;

/// An idle gRPC client may take seconds to confirm a close, so it gets only this long.
const LINGER: Duration = Duration::from_secs(1);

/// A [`Node`] served over Arrow Flight and Flight SQL. Dropping it closes its ports.
pub struct Server {
    node: Node,
    service: Arc<Service>,
    url: String,
    http_url: Option<String>,
    calls: TaskTracker,
    /// The three steps of stopping: not ready, no new calls, and no calls left.
    draining: CancellationToken,
    closing: CancellationToken,
    drained: CancellationToken,
    tasks: JoinSet<()>,
    drain_timeout: Duration,
}

impl Server {
    /// Starts a node and serves it. The node's address, token and TLS settings come from `config`.
    pub async fn start(config: ServerConfig, mut node: NodeConfig) -> Result<Self, ServerError> {
        let clustered = !matches!(node.control, Control::Embedded(_));
        let guard = guard(&config, clustered)?;
        let (transport, https) = match &config.tls {
            Some(files) => (
                tls::for_grpc(transport(), files)?,
                Some(tls::for_http(files)?),
            ),
            None => (transport(), None),
        };
        let may_expose = config.insecure || !guard.is_open();
        let (listener, bound) = listen(&config.listen, may_expose).await?;
        let http = match &config.http {
            Some(address) => Some(listen(address, may_expose).await?),
            None => None,
        };

        let mut advertised = config.advertise.clone().unwrap_or_else(|| bound.clone());
        if advertised.port == 0 {
            advertised.port = bound.port;
        }
        if clustered
            && advertised
                .host
                .parse()
                .is_ok_and(|ip: IpAddr| ip.is_unspecified())
        {
            return Err(ServerError::NotAdvertised(advertised));
        }
        let (grpc, web) = match config.tls {
            Some(_) => ("grpc+tls", "https"),
            None => ("grpc", "http"),
        };
        node.address = format!("{web}://{advertised}");
        node.peers.token = config
            .admin_token
            .as_ref()
            .map(|token| token.expose().to_owned());
        let ca = config.tls.as_ref().and_then(|tls| tls.ca.as_deref());
        node.peers.tls_ca = ca.map(tls::read_pem).transpose()?;

        // The node reads the logs of its cached tables before there is any session.
        if let Some(prefixes) = &config.session.allowed_locations {
            node.origins
                .get_or_insert_default()
                .allow_locations(prefixes);
        }

        let node = Node::start(node).await?;
        let mut tasks = JoinSet::new();
        let drained = CancellationToken::new();
        let journal = journal::keep(&node);
        tasks.spawn(drained.clone().run_until_cancelled_owned(journal).map(drop));
        let prepared = async {
            define_tables(node.hangar(), &config.tables).await?;
            Ok(node.hangar().session(config.session)?)
        };
        let root = match prepared.await {
            Ok(root) => root,
            Err(error) => {
                node.shutdown().await;
                return Err(error);
            }
        };

        let request_bytes = config.limits.request_bytes;
        let service = Arc::new(Service::new(root, guard, config.limits));
        let queries = config.query_runtime.unwrap_or_else(Handle::current);
        let router = Router::new(Arc::clone(&service), queries.clone(), request_bytes);
        let mut server = Self {
            node,
            service,
            url: format!("{grpc}://{bound}"),
            http_url: http.as_ref().map(|(_, bound)| format!("{web}://{bound}")),
            calls: router.calls.clone(),
            draining: CancellationToken::new(),
            closing: CancellationToken::new(),
            drained,
            tasks,
            drain_timeout: config.drain_timeout,
        };
        if let Some((listener, _)) = http {
            server.serve_http(listener, https, queries);
        }
        let answer = move |request| router.clone().answer(request);
        let serving = serve(transport, accept(listener), server.closing.clone(), answer);
        server.tasks.spawn(serving);
        Ok(server)
    }

    /// Where it listens, as `grpc://HOST:PORT` or `grpc+tls://HOST:PORT`.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Where its status page is.
    pub fn http_url(&self) -> Option<&str> {
        self.http_url.as_deref()
    }

    /// The node that it serves.
    pub fn node(&self) -> &Node {
        &self.node
    }

    /// Tells the cluster to send no more work, lets the calls in progress finish, and stops the node.
    pub async fn stop(mut self) {
        self.draining.cancel();
        self.node.drain().await;
        self.closing.cancel();
        self.calls.close();
        if tokio::time::timeout(self.drain_timeout, self.calls.wait())
            .await
            .is_err()
        {
            tracing::warn!(
                calls = self.calls.len(),
                "ending the calls that outlasted --drain-timeout"
            );
            self.service.running.cancel_all();
        }
        self.drained.cancel();
        let closed = async { while self.tasks.join_next().await.is_some() {} };
        drop(tokio::time::timeout(LINGER, closed).await);
        self.node.shutdown().await;
    }

    /// This port stays open while calls drain, so that probes see a node that is alive and not ready.
    fn serve_http(&mut self, listener: TcpListener, https: Option<TlsAcceptor>, queries: Handle) {
        let site = Site::new(Arc::clone(&self.service), queries, self.draining.clone());
        let (site, closing) = (Arc::new(site), self.drained.clone());
        let sampling = closing
            .clone()
            .run_until_cancelled_owned(Arc::clone(&site).sample());
        self.tasks.spawn(sampling.map(drop));

        let (transport, connections) = (transport().accept_http1(true), accept(listener));
        let answer = move |request| Arc::clone(&site).answer(request);
        match https {
            Some(https) => {
                let connections = tls::shake_hands(https, connections);
                self.tasks
                    .spawn(serve(transport, connections, closing, answer))
            }
            None => self
                .tasks
                .spawn(serve(transport, connections, closing, answer)),
        };
    }
}

fn guard(config: &ServerConfig, clustered: bool) -> Result<Guard, ServerError> {
    let (admin, read_only) = (config.admin_token.clone(), config.read_token.clone());
    match (&admin, &read_only) {
        (Some(admin), Some(read_only)) if admin.matches(read_only.expose().as_bytes()) => Err(
            ServerError::Tokens("the read-only token must differ from the admin token"),
        ),
        (None, Some(_)) if clustered => Err(ServerError::Tokens(
            "the nodes of a cluster call each other with the admin token: give --token-file too",
        )),
        _ => Ok(Guard { admin, read_only }),
    }
}

fn transport() -> Transport {
    Transport::builder()
        .initial_stream_window_size(4 << 20)
        .initial_connection_window_size(16 << 20)
        .max_frame_size(1 << 20)
        // All of a peer's tasks share a connection, and would wait on each other at a low cap.
        .max_concurrent_streams(1 << 16)
        // Finds clients and peers that have gone or frozen, which would keep their sessions and tasks.
        .http2_keepalive_interval(Some(Duration::from_secs(20)))
        .http2_keepalive_timeout(Some(Duration::from_secs(60)))
}

/// Answers the requests of `connections` until `closing`, and then those in progress.
async fn serve<C, F>(
    transport: Transport,
    connections: impl Stream<Item = io::Result<C>>,
    closing: CancellationToken,
    answer: impl Fn(http::Request<Body>) -> F + Clone + Send + 'static,
) where
    C: Connected + AsyncRead + AsyncWrite + Unpin + Send + 'static,
    F: Future<Output = http::Response<Body>> + Send + 'static,
{
    let service = tower::service_fn(move |request| answer(request).map(Ok::<_, Infallible>));
    let serving =
        transport.serve_with_incoming_shutdown(service, connections, closing.cancelled_owned());
    if let Err(error) = serving.await {
        tracing::error!(%error, "a port has stopped serving");
    }
}
