//! Tokens, and what a request that presents one may do.

use std::fmt;

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use hangar_datafusion::Access;
use http::HeaderMap;
use subtle::ConstantTimeEq;
use tonic::Status;

/// Some drivers leave the padding off basic credentials.
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// A shared secret. It is compared in constant time, and `Debug` does not show it.
#[derive(Clone)]
pub struct Token(String);

impl Token {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let text = text.trim_start_matches('\u{feff}').trim();
        let fits = (1..=4096).contains(&text.len()) && text.bytes().all(|b| b.is_ascii_graphic());
        fits.then(|| Self(text.to_owned()))
    }

    /// The secret itself, to send to a server.
    pub fn expose(&self) -> &str {
        &self.0
    }

    pub(crate) fn matches(&self, presented: &[u8]) -> bool {
        self.0.as_bytes().ct_eq(presented).into()
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}

/// Decides what a request may do.
#[derive(Clone)]
pub(crate) struct Guard {
    pub(crate) admin: Option<Token>,
    pub(crate) read_only: Option<Token>,
}

impl Guard {
    pub(crate) fn is_open(&self) -> bool {
        self.admin.is_none() && self.read_only.is_none()
    }

    pub(crate) fn access(&self, headers: &HeaderMap) -> Result<Access, Status> {
        if self.is_open() {
            return Ok(Access::Admin);
        }
        let presented = presented_token(headers).ok_or_else(|| {
            Status::unauthenticated(
                "this server needs a token: send `authorization: Bearer TOKEN`, \
                 or basic auth with the token as password",
            )
        })?;
        let is = |token: &Option<Token>| token.as_ref().is_some_and(|t| t.matches(&presented));
        match (is(&self.admin), is(&self.read_only)) {
            (true, _) => Ok(Access::Admin),
            (_, true) => Ok(Access::ReadOnly),
            _ => Err(Status::unauthenticated("the token is not valid")),
        }
    }

    /// What a client that logged in with a password is to send as its bearer token.
    pub(crate) fn bearer_token(&self, access: Access) -> &str {
        let token = match access {
            Access::Admin => &self.admin,
            _ => &self.read_only,
        };
        token.as_ref().map_or("anonymous", Token::expose)
    }
}

fn presented_token(headers: &HeaderMap) -> Option<Vec<u8>> {
    let header = headers.get(http::header::AUTHORIZATION)?.to_str().ok()?;
    let (scheme, credentials) = header.split_once(' ')?;
    let credentials = credentials.trim();
    if scheme.eq_ignore_ascii_case("bearer") {
        return Some(credentials.into());
    }
    if !scheme.eq_ignore_ascii_case("basic") {
        return None;
    }
    let mut user_and_password = BASE64.decode(credentials).ok()?;
    let colon = user_and_password.iter().position(|&byte| byte == b':')?;
    Some(user_and_password.split_off(colon + 1))
}
