//! How a server is set up, and the checks of the settings that come as text.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use hangar_datafusion::SessionOptions;
use tokio::runtime::Handle;

use super::address::HostPort;
use super::error::ServerError;
use crate::service::auth::Token;
use crate::service::limits::ServerLimits;

/// How to start a [`Server`](super::Server). The default listens on `127.0.0.1:50051`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ServerConfig {
    /// The address of Flight, Flight SQL and the calls between nodes. Port 0 takes a free one.
    pub listen: HostPort,
    /// The address that other nodes and clients are told, if it differs. Port 0 is the bound port.
    pub advertise: Option<HostPort>,
    /// The address of metrics, health checks and the status page.
    pub http: Option<HostPort>,
    /// The token that may do everything. The nodes of a cluster share it.
    pub admin_token: Option<Token>,
    /// The token that may only query.
    pub read_token: Option<Token>,
    /// Whether to listen beyond loopback although there is no token.
    pub insecure: bool,
    /// Encrypts both ports, and the calls to other nodes.
    pub tls: Option<Tls>,
    /// Names and locations of tables to define, unless they are defined so already.
    pub tables: Vec<(String, String)>,
    /// What clients' statements may reach and use. By default they may define no location.
    pub session: SessionOptions,
    /// Bounds on clients.
    pub limits: ServerLimits,
    /// Where queries run. Given a runtime of their own, they never delay the one that starts the
    /// server, which keeps connections and leases alive.
    pub query_runtime: Option<Handle>,
    /// How long calls in progress may go on once the server is told to stop.
    pub drain_timeout: Duration,
}

impl Default for ServerConfig {
    fn default() -> Self {
        let mut session = SessionOptions::default();
        session.allowed_locations = Some(Vec::new());
        Self {
            listen: HostPort::new("127.0.0.1", 50051),
            advertise: None,
            http: None,
            admin_token: None,
            read_token: None,
            insecure: false,
            tls: None,
            tables: Vec::new(),
            session,
            limits: ServerLimits::default(),
            query_runtime: None,
            drain_timeout: Duration::from_secs(30),
        }
    }
}

/// PEM files.
#[derive(Debug, Clone)]
pub struct Tls {
    /// The server's certificate, then any intermediate ones. It must name the advertised host.
    pub certificate: PathBuf,
    /// Its private key.
    pub key: PathBuf,
    /// What signed the certificates of the other nodes. Without it, the system's roots.
    pub ca: Option<PathBuf>,
}

impl FromStr for HostPort {
    type Err = ServerError;

    fn from_str(text: &str) -> Result<Self, ServerError> {
        let parsed = text
            .parse::<http::uri::Authority>()
            .ok()
            .and_then(|authority| {
                let host = authority.host().trim_matches(['[', ']']);
                let plain = !host.is_empty() && !text.contains('@');
                authority
                    .port_u16()
                    .filter(|_| plain)
                    .map(|port| Self::new(host, port))
            });
        parsed.ok_or_else(|| ServerError::InvalidAddress(text.to_owned()))
    }
}

impl Token {
    /// Takes a token, without the white space around it. It must fit in a header.
    pub fn new(text: &str) -> Result<Self, ServerError> {
        Self::parse(text).ok_or(ServerError::InvalidToken)
    }
}
