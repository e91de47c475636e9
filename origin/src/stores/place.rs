//! A local path or a key in a store, to and from text.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, percent_encode};
use url::Url;

use crate::error::{OriginError, Result};

const SCHEMES: [&str; 9] = [
    "s3", "s3a", "gs", "az", "azure", "abfs", "abfss", "http", "https",
];
const SECRET_WORDS: [&str; 6] = ["sig", "token", "secret", "key", "credential", "password"];
const URL_ESCAPES: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b'?').add(b'#');

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Place {
    Local(PathBuf),
    /// `root` is like `s3://bucket`. `key` has no slash at either end.
    Remote {
        root: String,
        key: String,
    },
}

impl Place {
    pub(crate) fn parse(text: &str) -> Result<Self> {
        let is_scheme = |scheme: &str| {
            scheme
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || c == '+')
        };
        match text
            .split_once("://")
            .filter(|(scheme, _)| is_scheme(scheme))
        {
            None => local(text, expand_home(text)),
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("file") => {
                let path = rest.strip_prefix("localhost").unwrap_or(rest);
                if !path.starts_with('/') {
                    return Err(OriginError::invalid_location(
                        "file://...",
                        "a file URL begins file:///",
                    ));
                }
                local(
                    text,
                    OsString::from_vec(percent_decode_str(path).collect()).into(),
                )
            }
            Some((scheme, rest)) => remote(&scheme.to_ascii_lowercase(), rest),
        }
    }

    pub(crate) fn url(&self) -> Arc<str> {
        match self {
            Self::Local(path) => local_url(path),
            Self::Remote { root, key } => remote_url(root, key),
        }
    }

    pub(crate) fn names(&self) -> Vec<String> {
        let path = match self {
            Self::Local(path) => path.to_string_lossy(),
            Self::Remote { key, .. } => key.into(),
        };
        path.split('/')
            .filter(|name| !name.is_empty())
            .map(String::from)
            .collect()
    }
}

/// The path itself, unless it is not UTF-8 and so needs escapes.
pub(crate) fn local_url(path: &Path) -> Arc<str> {
    match path.to_str() {
        Some(text) => text.into(),
        None => format!(
            "file://{}",
            percent_encode(path.as_os_str().as_bytes(), URL_ESCAPES)
        )
        .into(),
    }
}

pub(crate) fn remote_url(root: &str, key: &str) -> Arc<str> {
    if key.is_empty() {
        root.into()
    } else if is_http(root) {
        format!("{root}/{}", percent_encode(key.as_bytes(), URL_ESCAPES)).into()
    } else {
        format!("{root}/{key}").into()
    }
}

pub(crate) fn is_http(root: &str) -> bool {
    root.starts_with("http")
}

fn expand_home(text: &str) -> PathBuf {
    match (text.strip_prefix("~/"), std::env::home_dir()) {
        (Some(rest), Some(home)) => home.join(rest),
        _ => text.into(),
    }
}

fn local(text: &str, path: PathBuf) -> Result<Place> {
    if text.is_empty() {
        return Err(OriginError::invalid_location(text, "it is empty"));
    }
    let absolute =
        std::path::absolute(path).map_err(|error| OriginError::invalid_location(text, error))?;
    let mut clean = PathBuf::new();
    for component in absolute.components() {
        if component == Component::ParentDir {
            // `link/..` is the parent of the link's target. Other links are kept, so that
            // a table follows a link that is moved.
            if clean.is_symlink() {
                clean = resolve_links(&clean);
            }
            clean.pop();
        } else {
            clean.push(component);
        }
    }
    Ok(Place::Local(clean))
}

/// Resolves the links in as much of `path` as exists.
pub(crate) fn resolve_links(path: &Path) -> PathBuf {
    let resolved = |ancestor: &Path| {
        Some(
            ancestor
                .canonicalize()
                .ok()?
                .join(path.strip_prefix(ancestor).ok()?),
        )
    };
    path.ancestors()
        .find_map(resolved)
        .unwrap_or_else(|| path.into())
}

fn remote(scheme: &str, rest: &str) -> Result<Place> {
    let (authority, key) = rest.split_once('/').unwrap_or((rest, ""));
    // Until the text is known to be free of credentials, no error may repeat it.
    if holds_credentials(scheme, authority, rest) {
        return Err(OriginError::invalid_location(
            format!("{scheme}://..."),
            "it holds credentials or a query string; give credentials in the environment",
        ));
    }
    let invalid =
        |reason: &str| OriginError::invalid_location(format!("{scheme}://{rest}"), reason);
    if !SCHEMES.contains(&scheme) {
        return Err(invalid(
            "use a path, or a file, s3, gs, az, abfss, http or https URL",
        ));
    }
    let url = (Url::parse(&format!("{scheme}://{authority}")).ok())
        .filter(|url| url.has_host() && !authority.contains(['*', '?', '#', '\\']))
        .ok_or_else(|| invalid("it needs a bucket or host name"))?;
    let key = match is_http(scheme) {
        true => percent_decode_str(key)
            .decode_utf8()
            .map_err(|_| invalid("it is not UTF-8"))?,
        false => key.into(),
    };
    let key = object_store::path::Path::parse(key)
        .map_err(|_| invalid("its path has an empty part, '.', '..' or a control character"))?;
    Ok(Place::Remote {
        root: url.as_str().trim_end_matches('/').into(),
        key: key.into(),
    })
}

fn holds_credentials(scheme: &str, authority: &str, rest: &str) -> bool {
    // In `abfss://container@account...` the user is a container.
    let names_container = scheme.starts_with("abfs") && !authority.contains(':');
    // A secret key may hold a slash, which ends the authority before its `@`.
    let after_colon = authority
        .rsplit_once(':')
        .filter(|_| !authority.ends_with(']'));
    let has_password = after_colon.is_some_and(|(_, port)| port.parse::<u16>().is_err());
    let is_secret = |parameter: &str| {
        let name = parameter
            .split_once('=')
            .map_or("", |(name, _)| name)
            .to_ascii_lowercase();
        !name.contains('/') && SECRET_WORDS.iter().any(|word| name.contains(word))
    };
    // In a bucket, `?` is otherwise a wildcard.
    let has_query = (rest.split_once('?'))
        .is_some_and(|(_, query)| is_http(scheme) || query.split('&').any(is_secret));
    (authority.contains('@') && !names_container) || has_password || has_query
}
