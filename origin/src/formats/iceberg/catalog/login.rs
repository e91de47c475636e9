//! How a catalog is told who is asking: with a fixed token, or one from OAuth2 client credentials.

use std::sync::Arc;
use std::time::{Duration, Instant};

use http::header::CONTENT_TYPE;
use object_store::client::{HttpRequest, HttpRequestBody};
use serde::Deserialize;
use url::form_urlencoded;

use crate::error::{OriginError, Result};

const DEFAULT_SCOPE: &str = "catalog";
const DEFAULT_LIFE: u32 = 3600;

pub(super) enum Login {
    Anonymous,
    Token(Arc<str>),
    OAuth2 { url: String, form: String },
}

/// A token from an OAuth2 server.
pub(super) struct Issued {
    pub token: Arc<str>,
    pub renew_at: Instant,
}

/// The name of one of a catalog's environment variables.
pub(super) fn variable_name(catalog: &str, suffix: &str) -> String {
    let catalog = catalog.to_ascii_uppercase().replace('-', "_");
    format!("HANGAR_CATALOG_{catalog}_{suffix}")
}

impl Login {
    pub fn new(name: &str, url: &str, variable: &dyn Fn(&str) -> Option<String>) -> Result<Self> {
        let get = |suffix| {
            let value = variable(&variable_name(name, suffix))?;
            Some(value.trim().to_owned()).filter(|value| !value.is_empty())
        };
        Ok(match (get("TOKEN"), get("CREDENTIAL")) {
            (None, None) => Self::Anonymous,
            (Some(token), None) => Self::Token(token.into()),
            (None, Some(credential)) => {
                let mut form = form_urlencoded::Serializer::new(String::new());
                form.append_pair("grant_type", "client_credentials");
                form.append_pair("scope", get("SCOPE").as_deref().unwrap_or(DEFAULT_SCOPE));
                match credential.split_once(':') {
                    Some((id, secret)) => form
                        .append_pair("client_id", id)
                        .append_pair("client_secret", secret),
                    None => form.append_pair("client_secret", &credential),
                };
                Self::OAuth2 {
                    url: get("OAUTH2_URL").unwrap_or_else(|| format!("{url}/v1/oauth/tokens")),
                    form: form.finish(),
                }
            }
            (Some(_), Some(_)) => {
                let [token, credential] = ["TOKEN", "CREDENTIAL"].map(|it| variable_name(name, it));
                let reason = format!("set {token} or {credential}, not both");
                return Err(OriginError::invalid_location(url, reason));
            }
        })
    }
}

pub(super) fn token_request(url: &str, form: &str) -> http::Result<HttpRequest> {
    let request =
        http::Request::post(url).header(CONTENT_TYPE, "application/x-www-form-urlencoded");
    request.body(HttpRequestBody::from(form.to_owned()))
}

impl Issued {
    /// The error is the server's code for its refusal. Its other words may repeat the secret.
    pub fn parse(body: &[u8]) -> Result<Self, String> {
        #[derive(Default, Deserialize)]
        struct Reply {
            access_token: Option<Arc<str>>,
            #[serde(default)]
            expires_in: serde_json::Value,
            #[serde(default)]
            error: serde_json::Value,
        }
        let reply: Reply = serde_json::from_slice(body).unwrap_or_default();
        let code = reply.error.as_str().unwrap_or("no token");
        let life = (reply.expires_in.as_u64()).and_then(|seconds| u32::try_from(seconds).ok());
        let life = Duration::from_secs(life.unwrap_or(DEFAULT_LIFE).into());
        Ok(Self {
            token: (reply.access_token).ok_or_else(|| code.chars().take(40).collect::<String>())?,
            renew_at: Instant::now() + life.mul_f32(0.8),
        })
    }
}
