//! The client of `hangar sql --server` and `hangar status`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use arrow_flight::decode::FlightRecordBatchStream;
use arrow_flight::error::FlightError;
use arrow_flight::flight_service_client::FlightServiceClient;
use arrow_flight::sql::{CommandStatementQuery, ProstMessageExt};
use arrow_flight::{Action, FlightDescriptor};
use futures::{StreamExt, TryStreamExt};
use hangar_server::{ClusterStatus, Token, client_tls};
use http::{HeaderMap, HeaderValue, header};
use parking_lot::Mutex;
use prost::Message;
use tonic::metadata::MetadataMap;
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Request, Response, Status};

use super::answer::Answer;
use super::args::read_token;

const PATIENCE: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
#[command(next_help_heading = "Server")]
pub(super) struct Credentials {
    /// A file with the server's token. HANGAR_TOKEN may hold the token itself
    #[arg(long, env = "HANGAR_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// What signed the server's certificate, as PEM [default: the system's roots]
    #[arg(long, env = "HANGAR_TLS_CA", value_name = "FILE")]
    tls_ca: Option<PathBuf>,
}

impl Credentials {
    fn token(&self) -> Result<Option<Token>> {
        match std::env::var("HANGAR_TOKEN") {
            Ok(text) if self.token_file.is_none() && !text.is_empty() => {
                Ok(Some(Token::new(&text).context("HANGAR_TOKEN")?))
            }
            _ => read_token("--token-file", self.token_file.as_deref()),
        }
    }
}

pub(super) struct Remote {
    url: String,
    client: FlightServiceClient<Channel>,
    token: Option<Token>,
    /// They name the session, which thus outlives a dropped connection.
    cookies: Mutex<std::collections::BTreeMap<String, String>>,
}

impl Remote {
    pub(super) async fn connect(url: &str, credentials: &Credentials) -> Result<Self> {
        let (tls, address) = match url.split_once("://") {
            None => (credentials.tls_ca.is_some(), url),
            Some(("grpc" | "grpc+tcp" | "http", address)) => (false, address),
            Some(("grpc+tls" | "https", address)) => (true, address),
            Some((scheme, _)) => {
                bail!("--server {url}: write grpc:// or grpc+tls://, not {scheme}://")
            }
        };
        let scheme = if tls { "https" } else { "http" };
        let mut endpoint = Endpoint::from_shared(format!("{scheme}://{address}"))
            .with_context(|| format!("--server {url} is not a URL"))?
            .connect_timeout(PATIENCE)
            .http2_keep_alive_interval(PATIENCE)
            .initial_stream_window_size(8 << 20)
            .initial_connection_window_size(32 << 20);
        if tls {
            endpoint = endpoint.tls_config(client_tls(credentials.tls_ca.as_deref())?)?;
        }
        let token = credentials.token()?;
        let channel = endpoint.connect().await;
        let channel = channel.with_context(|| format!("cannot reach {url}"))?;
        let remote = Self {
            url: url.to_owned(),
            client: FlightServiceClient::new(channel).max_decoding_message_size(usize::MAX),
            token,
            cookies: Mutex::default(),
        };
        // A wrong token or scheme shows now, and not at the shell's first statement.
        let checked = tokio::time::timeout(PATIENCE, remote.status()).await;
        checked.with_context(|| format!("{url} does not answer"))??;
        Ok(remote)
    }

    pub(super) async fn sql(&self, statement: &str) -> Result<Answer> {
        let command = CommandStatementQuery {
            query: statement.to_owned(),
            transaction_id: None,
        };
        let descriptor = FlightDescriptor::new_cmd(command.as_any().encode_to_vec());
        let mut client = self.client.clone();
        let mut info = self.reply(client.get_flight_info(self.request(descriptor)?).await)?;
        let ticket = info.endpoint.pop().and_then(|endpoint| endpoint.ticket);
        let ticket = ticket.filter(|_| info.endpoint.is_empty());
        let ticket =
            ticket.with_context(|| format!("{} did not answer with one ticket", self.url))?;
        let messages = self.reply(client.do_get(self.request(ticket)?).await)?;
        let url = self.url.clone();
        let batches = FlightRecordBatchStream::new_from_flight_data(messages.err_into());
        let batches = batches.map_err(move |error| match error {
            FlightError::Tonic(status) => explain(&url, &status),
            other => other.into(),
        });
        Ok(Answer {
            schema: info.try_decode_schema()?.into(),
            batches: batches.boxed(),
        })
    }

    pub(super) async fn status(&self) -> Result<ClusterStatus> {
        let status = serde_json::from_slice(&self.act("status").await?);
        status.with_context(|| format!("{} did not answer as Hangar does", self.url))
    }

    /// Frees the session now, rather than when it times out.
    pub(super) async fn close(&self) {
        drop(tokio::time::timeout(Duration::from_secs(1), self.act("CloseSession")).await);
    }

    pub(super) async fn act(&self, action: &str) -> Result<bytes::Bytes> {
        let request = self.request(Action::new(action, ""))?;
        let mut results = self.reply(self.client.clone().do_action(request).await)?;
        let result = results
            .message()
            .await
            .map_err(|status| explain(&self.url, &status))?;
        Ok(result.unwrap_or_default().body)
    }

    fn request<T>(&self, message: T) -> Result<Request<T>> {
        let mut headers = HeaderMap::new();
        if let Some(token) = &self.token {
            let mut bearer = HeaderValue::try_from(format!("Bearer {}", token.expose()))?;
            bearer.set_sensitive(true);
            headers.insert(header::AUTHORIZATION, bearer);
        }
        for (name, value) in self.cookies.lock().iter() {
            headers.append(header::COOKIE, format!("{name}={value}").try_into()?);
        }
        let metadata = MetadataMap::from_headers(headers);
        Ok(Request::from_parts(metadata, Default::default(), message))
    }

    fn reply<T>(&self, reply: Result<Response<T>, Status>) -> Result<T> {
        let metadata = reply
            .as_ref()
            .map_or_else(Status::metadata, Response::metadata);
        for cookie in metadata.get_all("set-cookie") {
            let pair = cookie
                .to_str()
                .ok()
                .and_then(|text| text.split(';').next()?.split_once('='));
            let pair = pair.map(|(name, value)| (name.to_owned(), value.to_owned()));
            self.cookies.lock().extend(pair);
        }
        reply
            .map(Response::into_inner)
            .map_err(|status| explain(&self.url, &status))
    }
}

fn explain(url: &str, status: &Status) -> anyhow::Error {
    let message = status.message();
    // Only a status that the transport made up has a source.
    let causes = std::iter::successors(std::error::Error::source(status), |cause| cause.source());
    match (causes.last(), status.code()) {
        (Some(cause), _) if url.starts_with("grpc+tls") => {
            anyhow!("the connection to {url} failed: {cause}")
        }
        (Some(cause), _) => {
            anyhow!("the connection to {url} failed (a server with TLS needs grpc+tls://): {cause}")
        }
        (None, Code::Unauthenticated) => {
            anyhow!("{url} refused the call (see --token-file): {message}")
        }
        _ => anyhow!("{message}"),
    }
}
