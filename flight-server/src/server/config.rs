use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use hangar_datafusion::SessionOptions;
use tokio::runtime::Handle;

use super::{ServerError, Token};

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

/// Bounds on what clients can ask of one node. Past one, the error names it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ServerLimits {
    /// The queries and commands in progress. 256 by default.
    pub queries: usize,
    /// The clients that have changed a setting. 10,000 by default.
    pub sessions: usize,
    /// The bytes of a ticket, a command or a statement's parameters. 16 MiB by default.
    pub request_bytes: usize,
    /// How long a session named by a cookie is kept unused. An hour by default.
    pub session_timeout: Duration,
    /// How long a client may read nothing before its query is ended. Ten minutes by default.
    pub stall_timeout: Duration,
    /// How long one call may take to run a statement or send a table's rows. No limit by default.
    pub statement_timeout: Option<Duration>,
}

impl Default for ServerLimits {
    fn default() -> Self {
        Self {
            queries: 256,
            sessions: 10_000,
            request_bytes: 16 << 20,
            session_timeout: Duration::from_secs(60 * 60),
            stall_timeout: Duration::from_secs(10 * 60),
            statement_timeout: None,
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

/// A host name or IP address, and a port.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct HostPort {
    /// An IPv6 address has no brackets here.
    pub host: String,
    /// The port.
    pub port: u16,
}

impl HostPort {
    /// Joins a host and a port.
    pub fn new(host: impl Into<String>, port: u16) -> Self {
        let host = host.into();
        Self { host, port }
    }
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

impl fmt::Display for HostPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self { host, port } if host.contains(':') => write!(f, "[{host}]:{port}"),
            Self { host, port } => write!(f, "{host}:{port}"),
        }
    }
}
