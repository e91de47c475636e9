//! `hangar serve`.

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use hangar_origin::Location;
use hangar_server::{Control, HostPort, Server, ServerConfig, Tls};
use humantime::parse_duration;
use rustix::process::{Resource, getrlimit, setrlimit};
use tokio::runtime::Handle;

use super::args::{CacheArgs, QueryArgs, byte_count, period, read_token, set};
use super::signals::Signals;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The address of Flight and Flight SQL; port 0 takes a free one
    #[arg(
        long,
        env = "HANGAR_LISTEN",
        value_name = "HOST:PORT",
        default_value = "127.0.0.1:50051"
    )]
    listen: HostPort,
    /// The address that other nodes and clients are told [default: --listen]
    #[arg(long, env = "HANGAR_ADVERTISE", value_name = "HOST:PORT")]
    advertise: Option<HostPort>,
    /// Serve metrics, health checks and a status page here
    #[arg(long, env = "HANGAR_HTTP", value_name = "HOST:PORT")]
    http: Option<HostPort>,
    /// Keep tables and layouts in this folder, for a node without --etcd
    #[arg(long, env = "HANGAR_STATE_DIR", value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// How often cached tables are listed for new and changed files [default: 30s]
    #[arg(long, env = "HANGAR_REFRESH_INTERVAL", value_name = "TIME", value_parser = period)]
    refresh_interval: Option<Duration>,
    /// How often layouts are chosen from what queries read, or `off` [default: 10s]
    #[arg(long, env = "HANGAR_HEAT_INTERVAL", value_name = "TIME", value_parser = period_or_off)]
    heat_interval: Option<Duration>,
    /// How long calls in progress may go on after SIGTERM [default: 30s]
    #[arg(long, env = "HANGAR_DRAIN_TIMEOUT", value_name = "TIME", value_parser = parse_duration)]
    drain_timeout: Option<Duration>,
    #[command(flatten)]
    cache: CacheArgs,
    #[cfg(feature = "etcd")]
    #[command(flatten)]
    cluster: super::cluster::ClusterArgs,
    #[command(flatten)]
    security: SecurityArgs,
    #[command(flatten)]
    queries: QueryArgs,
    #[command(flatten)]
    limits: LimitArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Security")]
struct SecurityArgs {
    /// A file with the admin token, which the nodes of a cluster share
    #[arg(long, env = "HANGAR_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// A file with a token that may only query
    #[arg(long, env = "HANGAR_READ_TOKEN_FILE", value_name = "FILE")]
    read_token_file: Option<PathBuf>,
    /// Listen beyond loopback although there is no token
    #[arg(long, env = "HANGAR_INSECURE", value_parser = clap::builder::BoolishValueParser::new())]
    insecure: bool,
    /// This node's certificate, as PEM
    #[arg(
        long,
        env = "HANGAR_TLS_CERT",
        value_name = "FILE",
        requires = "tls_key"
    )]
    tls_cert: Option<PathBuf>,
    /// Its private key
    #[arg(
        long,
        env = "HANGAR_TLS_KEY",
        value_name = "FILE",
        requires = "tls_cert"
    )]
    tls_key: Option<PathBuf>,
    /// What signed the other nodes' certificates [default: the system's roots]
    #[arg(
        long,
        env = "HANGAR_TLS_CA",
        value_name = "FILE",
        requires = "tls_cert"
    )]
    tls_ca: Option<PathBuf>,
    /// A folder or URL under which clients may define tables and COPY [default: none].
    /// Repeat it, or part several with `;`
    #[arg(
        long,
        env = "HANGAR_ALLOW_LOCATION",
        value_name = "PREFIX",
        value_delimiter = ';',
        value_parser = super::args::trimmed::<Location>
    )]
    allow_location: Vec<Location>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
struct LimitArgs {
    /// The most queries in progress [default: 256]
    #[arg(long, env = "HANGAR_MAX_QUERIES", value_name = "N")]
    max_queries: Option<NonZeroUsize>,
    /// The most clients with settings of their own [default: 10000]
    #[arg(long, env = "HANGAR_MAX_SESSIONS", value_name = "N")]
    max_sessions: Option<usize>,
    /// The largest ticket, command or set of parameters [default: 16MiB]
    #[arg(long, env = "HANGAR_MAX_REQUEST_SIZE", value_name = "SIZE", value_parser = byte_count)]
    max_request_size: Option<usize>,
    /// How long an unused session is kept for its cookie [default: 1h]
    #[arg(long, env = "HANGAR_SESSION_TIMEOUT", value_name = "TIME", value_parser = period)]
    session_timeout: Option<Duration>,
    /// How long a client may read nothing before its query is ended [default: 10m]
    #[arg(long, env = "HANGAR_STALL_TIMEOUT", value_name = "TIME", value_parser = period)]
    stall_timeout: Option<Duration>,
    /// How long a statement or a read of a table may run, or `off` [default: off]
    #[arg(long, env = "HANGAR_STATEMENT_TIMEOUT", value_name = "TIME", value_parser = period_or_off)]
    statement_timeout: Option<Duration>,
}

fn period_or_off(text: &str) -> Result<Duration> {
    if text == "off" || parse_duration(text)?.is_zero() {
        return Ok(Duration::ZERO);
    }
    period(text)
}

pub(super) async fn run(args: Args, queries: Handle) -> Result<()> {
    let mut signals = Signals::listen()?;
    raise_descriptor_limit();

    let mut node = args.cache.node()?;
    node.control = Control::Embedded(args.state_dir.clone());
    set(&mut node.refresh_interval, args.refresh_interval);
    let heat = args
        .heat_interval
        .map(|period| (!period.is_zero()).then_some(period));
    set(&mut node.heat_interval, heat);
    #[cfg(feature = "etcd")]
    args.cluster
        .apply(&mut node, &args.listen, args.advertise.as_ref())
        .await?;

    let mut config = args.server()?;
    config.query_runtime = Some(queries);
    let server = signals
        .guard(async { Ok(Server::start(config, node).await?) })
        .await?;
    tracing::info!(url = server.url(), http = server.http_url(), "serving");
    let mut announcement = format!("listening on {}\n", server.url());
    announcement.extend(
        server
            .http_url()
            .map(|url| format!("status page on {url}\n")),
    );
    // A closed standard output is no reason to stop serving.
    drop(std::io::stdout().write_all(announcement.as_bytes()));

    signals.next().await;
    tracing::info!("draining; a second signal stops at once");
    signals
        .guard(async {
            server.stop().await;
            tracing::info!("stopped");
            Ok(())
        })
        .await
}

impl Args {
    fn server(self) -> Result<ServerConfig> {
        let Self {
            security, limits, ..
        } = self;
        let mut config = ServerConfig::default();
        config.listen = self.listen;
        config.advertise = self.advertise;
        config.http = self.http;
        config.tables = self.cache.tables;
        set(&mut config.drain_timeout, self.drain_timeout);

        config.admin_token = read_token("--token-file", security.token_file.as_deref())?;
        config.read_token = read_token("--read-token-file", security.read_token_file.as_deref())?;
        config.insecure = security.insecure;
        let (identity, ca) = (security.tls_cert.zip(security.tls_key), security.tls_ca);
        config.tls = identity.map(|(certificate, key)| Tls {
            certificate,
            key,
            ca,
        });
        config.session = self.queries.session();
        config.session.allowed_locations = Some(security.allow_location);

        set(
            &mut config.limits.queries,
            limits.max_queries.map(usize::from),
        );
        set(&mut config.limits.sessions, limits.max_sessions);
        set(&mut config.limits.request_bytes, limits.max_request_size);
        set(&mut config.limits.session_timeout, limits.session_timeout);
        set(&mut config.limits.stall_timeout, limits.stall_timeout);
        config.limits.statement_timeout = limits.statement_timeout.filter(|time| !time.is_zero());
        Ok(config)
    }
}

/// The usual soft limit of 1024 is less than a busy node's connections and files.
fn raise_descriptor_limit() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    if let Err(error) = setrlimit(Resource::Nofile, limit) {
        tracing::debug!(%error, "cannot raise the limit on open files");
    }
}
