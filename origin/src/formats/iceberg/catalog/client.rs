//! Requests to one REST catalog. No error repeats a token, or a reply that may hold credentials.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures::TryStreamExt;
use http::header::{ACCEPT, AUTHORIZATION, ETAG, IF_NONE_MATCH};
use http::{HeaderValue, StatusCode};
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpRequest, HttpRequestBody, ReqwestConnector,
};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use serde_json::Value as Json;
use tokio::sync::{Mutex, OnceCell};

use super::login::{Issued, Login, token_request, variable_name};
use super::names::levels;
use crate::error::{OriginError, Result};
use crate::stores::location::Location;

const RETRY_PAUSES: [Duration; 3] = [
    Duration::from_millis(100),
    Duration::from_millis(400),
    Duration::from_millis(1500),
];
const MAX_REPLY_BYTES: usize = 256 << 20;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
/// What catalogs answer to a token that has expired.
const EXPIRED: [u16; 2] = [401, 419];

/// Settings, and with them credentials. They are never printed.
#[derive(Clone, Default, PartialEq, Deserialize)]
pub(super) struct Properties(pub BTreeMap<String, Json>);

impl Properties {
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name)?.as_str().filter(|value| !value.is_empty())
    }

    /// These, with `more` in the place of those of the same names.
    pub fn with(&self, more: &Self) -> Self {
        Self(self.0.clone().into_iter().chain(more.0.clone()).collect())
    }
}

pub(super) struct Client {
    pub name: String,
    pub location: Location,
    warehouse: Option<String>,
    http: HttpClient,
    login: Login,
    issued: Mutex<Option<Issued>>,
    config: OnceCell<Properties>,
}

pub(super) struct Reply {
    pub status: StatusCode,
    pub tag: Option<HeaderValue>,
    pub body: Bytes,
}

pub(super) fn escaped(text: &str) -> String {
    utf8_percent_encode(text, ESCAPED).to_string()
}

impl Client {
    pub fn new(name: &str, url: &str, variable: &dyn Fn(&str) -> Option<String>) -> Result<Self> {
        let (url, query) = url.split_once('?').unwrap_or((url, ""));
        let location = Location::parse(url.trim_end_matches('/'))?;
        let invalid = |reason: &str| OriginError::invalid_location(&location, reason);
        if !location.text().starts_with("http") {
            return Err(invalid("a catalog's URL begins with https:// or http://"));
        }
        let is_allowed =
            |it: char| it.is_ascii_lowercase() || it.is_ascii_digit() || "_-".contains(it);
        if name.is_empty() || !name.chars().all(is_allowed) {
            return Err(invalid(
                "a catalog's name has only a to z, digits, '_' and '-'",
            ));
        }
        let mut warehouse = None;
        for (key, value) in url::form_urlencoded::parse(query.as_bytes()) {
            if key != "warehouse" {
                return Err(invalid(
                    "only ?warehouse= may follow a catalog's URL; give credentials in the environment",
                ));
            }
            warehouse = Some(value.into_owned());
        }
        let login = Login::new(name, &location.text(), variable)?;
        let is_plain = |url: &str| url.starts_with("http:");
        let allows_http = is_plain(&location.text())
            || matches!(&login, Login::OAuth2 { url, .. } if is_plain(url));
        let http =
            ReqwestConnector::default().connect(&ClientOptions::new().with_allow_http(allows_http));
        Ok(Self {
            name: name.to_owned(),
            warehouse,
            http: http.map_err(|error| OriginError::unavailable(&location.text(), error))?,
            login,
            issued: Mutex::default(),
            config: OnceCell::new(),
            location,
        })
    }

    /// What the catalog wants its clients to know. It is asked once.
    pub async fn config(&self) -> Result<&Properties> {
        #[derive(Deserialize)]
        struct Config {
            defaults: Option<Properties>,
            overrides: Option<Properties>,
        }
        let ask = || async {
            let query = (self.warehouse.as_deref()).map(|it| format!("?warehouse={}", escaped(it)));
            let url = format!("{}/v1/config", self.location);
            let reply = self
                .get_url(&url, &(url.clone() + &query.unwrap_or_default()), None)
                .await;
            // It must not pass for a table that is missing.
            let reason = "there is no Iceberg REST catalog, or no such warehouse";
            let config: Config = match reply {
                Err(OriginError::NotFound { .. }) => Err(OriginError::unavailable(&url, reason)),
                reply => parse(&url, &reply?.body),
            }?;
            Ok((config.defaults.unwrap_or_default()).with(&config.overrides.unwrap_or_default()))
        };
        self.config.get_or_try_init(ask).await
    }

    /// A namespace as a part of a URL.
    pub async fn spell(&self, namespace: &str) -> Result<String> {
        let separator = self.config().await?.get("namespace-separator");
        let levels: Vec<_> = levels(namespace).iter().map(|it| escaped(it)).collect();
        Ok(levels.join(separator.unwrap_or("%1F")))
    }

    /// Gets `path`, unless it still has `tag`. Errors call it `subject`.
    pub async fn get(&self, subject: &str, path: &str, tag: Option<&HeaderValue>) -> Result<Reply> {
        let prefix = self.config().await?.get("prefix");
        let prefix = prefix.map_or(String::new(), |it| format!("{}/", it.trim_matches('/')));
        let url = format!("{}/v1/{prefix}{path}", self.location);
        self.get_url(subject, &url, tag).await
    }

    async fn get_url(&self, subject: &str, url: &str, tag: Option<&HeaderValue>) -> Result<Reply> {
        let ask = async |token: Option<&str>| {
            let mut request = http::Request::get(url)
                .header(ACCEPT, "application/json")
                .header("X-Iceberg-Access-Delegation", "vended-credentials");
            if let Some(token) = token {
                request = request.header(AUTHORIZATION, format!("Bearer {token}"));
            }
            if let Some(tag) = tag {
                request = request.header(IF_NONE_MATCH, tag);
            }
            self.send(subject, request.body(HttpRequestBody::empty()))
                .await
        };
        let mut token = self.token(None).await?;
        let mut reply = ask(token.as_deref()).await?;
        if EXPIRED.contains(&reply.status.as_u16()) && matches!(self.login, Login::OAuth2 { .. }) {
            token = self.token(token.as_deref()).await?;
            reply = ask(token.as_deref()).await?;
        }
        match reply.status.as_u16() {
            200 => Ok(reply),
            304 if tag.is_some() => Ok(reply),
            _ => Err(self.refusal(subject, &reply, token.as_deref())),
        }
    }

    /// The token to send. `refused` is one that the catalog no longer takes.
    async fn token(&self, refused: Option<&str>) -> Result<Option<Arc<str>>> {
        let (url, form) = match &self.login {
            Login::Anonymous => return Ok(None),
            Login::Token(token) => return Ok(Some(token.clone())),
            Login::OAuth2 { url, form } => (url, form),
        };
        let mut issued = self.issued.lock().await;
        let is_good = |it: &&Issued| Instant::now() < it.renew_at && Some(&*it.token) != refused;
        if let Some(issued) = issued.as_ref().filter(is_good) {
            return Ok(Some(issued.token.clone()));
        }
        let subject = format!("the OAuth2 server of the catalog {}", self.name);
        let reply = self.send(&subject, token_request(url, form)).await?;
        let new = Issued::parse(&reply.body).map_err(|code| OriginError::Denied {
            url: self.location.text(),
            reason: format!(
                "{subject} answered {} ({code}); check {}",
                reply.status,
                variable_name(&self.name, "CREDENTIAL")
            ),
        })?;
        Ok(Some(issued.insert(new).token.clone()))
    }

    /// Sends a request, and again if the server is busy or out of reach.
    async fn send(&self, subject: &str, request: http::Result<HttpRequest>) -> Result<Reply> {
        let request = request.map_err(|error| OriginError::unavailable(subject, error))?;
        let mut pauses = RETRY_PAUSES.into_iter();
        loop {
            let began = Instant::now();
            let outcome = self.exchange(request.clone()).await;
            let is_settled = (outcome.as_ref())
                .is_ok_and(|reply| !matches!(reply.status.as_u16(), 429 | 500 | 502..=504));
            match pauses.next() {
                // A request that ran out of time is not worth the same wait again.
                Some(pause) if !is_settled && began.elapsed() < Duration::from_secs(3) => {
                    tokio::time::sleep(pause).await;
                }
                _ => {
                    let reason = |why| format!("the catalog at {} failed: {why}", self.location);
                    return outcome.map_err(|why| OriginError::unavailable(subject, reason(why)));
                }
            }
        }
    }

    async fn exchange(&self, request: HttpRequest) -> Result<Reply, String> {
        let reply = self.http.execute(request).await.map_err(|it| cause(&it))?;
        let (head, body) = reply.into_parts();
        let (mut parts, mut body) = (body.bytes_stream(), Vec::new());
        while let Some(part) = parts.try_next().await.map_err(|it| cause(&it))? {
            body.extend_from_slice(&part);
            if body.len() > MAX_REPLY_BYTES {
                return Err("its reply is over 256 MiB".into());
            }
        }
        Ok(Reply {
            status: head.status,
            tag: head.headers.get(ETAG).cloned(),
            body: body.into(),
        })
    }

    fn refusal(&self, subject: &str, reply: &Reply, token: Option<&str>) -> OriginError {
        let body: Json = serde_json::from_slice(&reply.body).unwrap_or_default();
        let mut message = body["error"]["message"]
            .as_str()
            .unwrap_or_default()
            .to_owned();
        if let Some(token) = token.filter(|token| !token.is_empty()) {
            message = message.replace(token, "...");
        }
        let message: String = message.chars().take(300).collect();
        let (url, status) = (subject.into(), reply.status);
        let reason = format!("the catalog answered {status} {message:?}");
        match status.as_u16() {
            404 => OriginError::NotFound { url },
            401 | 419 => {
                let [token, credential] =
                    ["TOKEN", "CREDENTIAL"].map(|it| variable_name(&self.name, it));
                let reason = format!("{reason}; check {token} or {credential}");
                OriginError::Denied { url, reason }
            }
            403 => OriginError::Denied { url, reason },
            400..429 => OriginError::invalid_location(subject, reason),
            _ => OriginError::Unavailable { url, reason },
        }
    }
}

/// The innermost error, such as "connection refused". Those around it repeat the URL.
fn cause(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), cause)
}

/// The parser's own message would quote the reply.
pub(super) fn parse<'a, T: Deserialize<'a>>(subject: &str, body: &'a [u8]) -> Result<T> {
    serde_json::from_slice(body).map_err(|error| {
        let (line, column) = (error.line(), error.column());
        let reason = format!("the catalog's reply is not valid at line {line}, column {column}");
        OriginError::unavailable(subject, reason)
    })
}
