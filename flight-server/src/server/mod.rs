//! Binds the ports, starts the node behind them, and stops both in order.

mod auth;
mod config;
mod connection;
mod error;
mod relay;
mod router;
mod tables;

use std::convert::Infallible;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tonic::transport::{Certificate, ClientTlsConfig, Identity, ServerTlsConfig};

pub(crate) use self::auth::Guard;
pub use self::auth::Token;
pub use self::config::{HostPort, ServerConfig, ServerLimits, Tls};
pub use self::error::ServerError;
pub(crate) use self::relay::{Interrupt, trailers};
use self::router::Router;
pub use self::tables::define_tables;
use crate::flight::Service;
use crate::web::Site;
use crate::{Control, Node, NodeConfig};

/// An idle gRPC client may take seconds to confirm a close, so it gets only this long.
const LINGER: Duration = Duration::from_secs(1);

/// A [`Node`] served over Arrow Flight and Flight SQL. Dropping it closes its ports.
pub struct Server {
    node: Node,
    service: Arc<Service>,
    url: String,
    http_url: Option<String>,
    calls: TaskTracker,
    draining: CancellationToken,
    closing: CancellationToken,
    tasks: JoinSet<()>,
    drain_timeout: Duration,
}

impl Server {
    /// Starts a node and serves it. The node's address, token and TLS settings come from `config`.
    pub async fn start(config: ServerConfig, mut node: NodeConfig) -> Result<Self, ServerError> {
        let clustered = !matches!(node.control, Control::Embedded(_));
        let guard = guard(&config, clustered)?;
        let transport = transport(config.tls.as_ref())?;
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
                .is_ok_and(|ip: std::net::IpAddr| ip.is_unspecified())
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
        node.peers.tls_ca = ca.map(read_pem).transpose()?;

        let node = Node::start(node).await?;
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
            tasks: JoinSet::new(),
            drain_timeout: config.drain_timeout,
        };
        if let Some((listener, _)) = http {
            let site = Site::new(
                Arc::clone(&server.service),
                queries,
                server.draining.clone(),
            );
            let sampling = server
                .closing
                .clone()
                .run_until_cancelled_owned(site.clone().sample());
            server
                .tasks
                .spawn(async { sampling.await.unwrap_or_default() });
            server.serve(
                transport.clone().accept_http1(true),
                listener,
                move |request| site.clone().answer(request),
            );
        }
        server.serve(transport, listener, move |request| {
            router.clone().answer(request)
        });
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
            self.service.cancel_all();
        }
        let closed = async { while self.tasks.join_next().await.is_some() {} };
        drop(tokio::time::timeout(LINGER, closed).await);
        self.node.shutdown().await;
    }

    fn serve<F>(
        &mut self,
        transport: tonic::transport::Server,
        listener: TcpListener,
        answer: impl Fn(http::Request<tonic::body::Body>) -> F + Clone + Send + 'static,
    ) where
        F: Future<Output = http::Response<tonic::body::Body>> + Send + 'static,
    {
        let service = tower::service_fn(move |request| {
            futures::FutureExt::map(answer(request), Ok::<_, Infallible>)
        });
        let closing = self.closing.clone().cancelled_owned();
        let serving =
            transport.serve_with_incoming_shutdown(service, connection::accept(listener), closing);
        self.tasks.spawn(async {
            if let Err(error) = serving.await {
                tracing::error!(%error, "a port has stopped serving");
            }
        });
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

/// Binds an address, and returns it with the port that it got.
async fn listen(
    address: &HostPort,
    may_expose: bool,
) -> Result<(TcpListener, HostPort), ServerError> {
    let failed = |cause| ServerError::Listen {
        address: address.clone(),
        cause,
    };
    let resolved = tokio::net::lookup_host((address.host.as_str(), address.port)).await;
    let mut candidates: Vec<SocketAddr> = resolved.map_err(failed)?.collect();
    if !may_expose
        && !candidates
            .iter()
            .all(|it| it.ip().to_canonical().is_loopback())
    {
        return Err(ServerError::Exposed(address.clone()));
    }
    // Every client can reach `localhost` by IPv4; not every one tries IPv6.
    candidates.sort_by_key(SocketAddr::is_ipv6);
    candidates.truncate(1);
    let listener = TcpListener::bind(candidates.as_slice())
        .await
        .map_err(failed)?;
    let port = listener.local_addr().map_err(failed)?.port();
    Ok((listener, HostPort::new(&address.host, port)))
}

fn transport(tls: Option<&Tls>) -> Result<tonic::transport::Server, ServerError> {
    let transport = tonic::transport::Server::builder()
        .initial_stream_window_size(4 << 20)
        .initial_connection_window_size(16 << 20)
        .max_frame_size(1 << 20)
        // All of a peer's tasks share a connection, and would wait on each other at a low cap.
        .max_concurrent_streams(1 << 16)
        // Finds clients and peers that have gone or frozen, which would keep their sessions and tasks.
        .http2_keepalive_interval(Some(Duration::from_secs(20)))
        .http2_keepalive_timeout(Some(Duration::from_secs(60)));
    let Some(tls) = tls else {
        return Ok(transport);
    };
    let identity = Identity::from_pem(read_pem(&tls.certificate)?, read_pem(&tls.key)?);
    let config = ServerTlsConfig::new()
        .identity(identity)
        .timeout(Duration::from_secs(20));
    transport
        .tls_config(config)
        .map_err(|source| ServerError::Tls {
            certificate: tls.certificate.clone(),
            key: tls.key.clone(),
            source,
        })
}

/// The TLS settings of a client that trusts the PEM file `ca`, or else the system's roots.
pub fn client_tls(ca: Option<&Path>) -> Result<ClientTlsConfig, ServerError> {
    Ok(match ca {
        Some(ca) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read_pem(ca)?)),
        None => ClientTlsConfig::new().with_native_roots(),
    })
}

fn read_pem(path: &Path) -> Result<Vec<u8>, ServerError> {
    let checked = std::fs::read(path).and_then(|pem| {
        let is_pem = pem.windows(11).any(|window| window == b"-----BEGIN ");
        let not_pem = || std::io::Error::other("it is not a PEM file");
        is_pem.then_some(pem).ok_or_else(not_pem)
    });
    checked.map_err(|cause| ServerError::ReadPem {
        path: path.to_owned(),
        cause,
    })
}
