//! Values as they are stored: JSON objects with a `format` number.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::backend::{LeaseId, Op};
use crate::{ClusterError, Result};

/// Raise it when a change would make an older version misread a value. New fields need not.
pub(crate) const FORMAT: u64 = 1;

/// Well inside etcd's default of 1.5 MiB a request.
pub(crate) const MAX_BYTES: usize = 1 << 20;

#[derive(Serialize)]
struct Stamped<'a, T> {
    format: u64,
    #[serde(flatten)]
    value: &'a T,
}

#[derive(Deserialize)]
struct Stamp {
    format: u64,
}

/// The op that stores `value` at `key`.
pub(crate) fn put(
    key: impl Into<String>,
    value: &impl Serialize,
    lease: Option<LeaseId>,
) -> Result<Op> {
    let key = key.into();
    let stamped = Stamped {
        format: FORMAT,
        value,
    };
    let json = serde_json::to_vec(&stamped).map_err(|error| ClusterError::damaged(&key, error))?;
    if json.len() > MAX_BYTES {
        return Err(ClusterError::TooLarge {
            key,
            bytes: json.len(),
            limit: MAX_BYTES,
        });
    }
    Ok(Op::Put(key, json, lease))
}

pub(crate) fn decode<T: DeserializeOwned>(what: &str, json: &[u8]) -> Result<T> {
    let damaged = |error| ClusterError::damaged(what, error);
    let Stamp { format } = serde_json::from_slice(json).map_err(damaged)?;
    if format > FORMAT {
        return Err(newer(what, format));
    }
    serde_json::from_slice(json).map_err(damaged)
}

pub(crate) fn newer(what: &str, found: u64) -> ClusterError {
    ClusterError::NewerFormat {
        what: what.to_owned(),
        found,
        known: FORMAT,
    }
}
