//! Sorts the errors of `object_store`, and takes out what could be a credential.

use std::sync::Arc;

use object_store::Error;

use crate::error::OriginError;

const STATUS: &str = "status code: ";
/// What S3 and Azure answer to a read of an object in an archive tier.
const ARCHIVED: [&str; 2] = ["<Code>InvalidObjectState<", "<Code>BlobArchived<"];

/// Listings and resumed reads report their HTTP status only as text.
fn status(text: &str) -> Option<u16> {
    text.split_once(STATUS)?.1.get(..3)?.parse().ok()
}

/// Whether a web server refused the WebDAV method that lists a folder, or took it for a `GET`.
fn lacks_webdav(text: &str) -> bool {
    text.contains("decoding PROPFIND response")
        || (text.contains("performing PROPFIND") && matches!(status(text), Some(400 | 405 | 501)))
}

pub(super) fn classify(url: Arc<str>, error: &Error) -> OriginError {
    let text = error.to_string();
    match (error, status(&text)) {
        _ if ARCHIVED.iter().any(|code| text.contains(code)) => OriginError::archived(url),
        (Error::NotFound { .. }, _) | (_, Some(404)) => OriginError::NotFound { url },
        (Error::Precondition { .. }, _) | (_, Some(412 | 416)) => OriginError::Changed { url },
        (Error::PermissionDenied { .. } | Error::Unauthenticated { .. }, _)
        | (_, Some(401 | 403)) => OriginError::Denied {
            url,
            reason: redact(&text),
        },
        _ if lacks_webdav(&text) => OriginError::invalid_location(
            url,
            "its server does not list folders by WebDAV; give the URL of one Parquet file",
        ),
        _ => OriginError::Unavailable {
            url,
            reason: redact(&text),
        },
    }
}

/// Whether this is a broken connection that `object_store` gave up on without a retry,
/// as it does for the body of a listing.
pub(super) fn deserves_retry(error: &Error) -> bool {
    let text = error.to_string();
    matches!(error, Error::Generic { .. })
        && status(&text).is_none()
        && !text.contains("max_retries")
        && !lacks_webdav(&text)
}

/// Drops the user and query of each URL, and all of a reply's body but its error code:
/// S3 echoes the access key and session token of a request that it refuses.
pub(super) fn redact(text: &str) -> String {
    let body_at = text.find(STATUS).and_then(|at| {
        let reason_at = at + STATUS.len();
        Some(reason_at + text[reason_at..].find(':')?)
    });
    let (head, body) = text.split_at(body_at.or_else(|| text.find('<')).unwrap_or(text.len()));
    let mut words: Vec<String> = head.split_whitespace().map(redact_url).collect();
    if let Some((code, _)) = body
        .split_once("<Code>")
        .and_then(|(_, rest)| rest.split_once('<'))
    {
        words.push(format!("({code})"));
    }
    words.join(" ")
}

fn redact_url(word: &str) -> String {
    let Some((scheme, rest)) = word.split_once("://") else {
        return word.into();
    };
    let rest = rest.split('?').next().unwrap_or_default();
    let authority = rest.split('/').next().unwrap_or_default();
    format!(
        "{scheme}://{}",
        &rest[authority.rfind('@').map_or(0, |at| at + 1)..]
    )
}
