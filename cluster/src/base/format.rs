//! Reads JSON objects that carry their version as a `format` number.

use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::error::{ClusterError, Result};

#[derive(Deserialize)]
struct Stamp {
    format: u64,
}

/// Refuses a version above `known` before it looks at the rest, whose shape may have changed.
pub(crate) fn decode<T: DeserializeOwned>(what: &str, json: &[u8], known: u64) -> Result<T> {
    let damaged = |error| ClusterError::damaged(what, error);
    let Stamp { format: found } = serde_json::from_slice(json).map_err(damaged)?;
    if found > known {
        let what = what.to_owned();
        return Err(ClusterError::NewerFormat { what, found, known });
    }
    serde_json::from_slice(json).map_err(damaged)
}
