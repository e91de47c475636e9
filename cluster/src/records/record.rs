//! Values as they are stored: JSON objects with a `format` number, which each kind counts alone.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::definitions::{Review, TableDef, ViewDef};
use super::keys::{
    Coordinator, Draft, PlanHead, StoredLayout, StoredLayoutVersion, StoredWorkload,
};
use super::node::NodeInfo;
use crate::backend::{LeaseId, MAX_VALUE_BYTES, Op};
use crate::base::error::{ClusterError, Result};
use crate::base::format;

/// A kind of stored value.
pub(crate) trait Record {
    /// The newest format of this kind that can be read. Raise it when a change would make an older
    /// release misread a value. A field that an older release may ignore needs no new format.
    const NEWEST: u64;

    /// The format that this value is written in. Give the oldest that holds all of it, so that
    /// older nodes go on reading the values that use nothing new.
    fn format(&self) -> u64 {
        Self::NEWEST
    }
}

impl Record for TableDef {
    const NEWEST: u64 = 2;

    /// A reader of format 1 would ignore a declaration, and read the table as plain Parquet.
    fn format(&self) -> u64 {
        let is_plain = self.columns.is_empty()
            && self.partitions.is_empty()
            && !self.options.contains_key(Self::FORMAT_OPTION);
        if is_plain { 1 } else { 2 }
    }
}

impl Record for ViewDef {
    const NEWEST: u64 = 1;
}

impl Record for StoredLayout {
    const NEWEST: u64 = 1;
}

impl Record for StoredLayoutVersion {
    const NEWEST: u64 = 1;
}

impl Record for PlanHead {
    const NEWEST: u64 = 1;
}

impl Record for Draft {
    const NEWEST: u64 = 1;
}

impl Record for Review {
    const NEWEST: u64 = 1;
}

impl Record for NodeInfo {
    const NEWEST: u64 = 1;
}

impl Record for Coordinator {
    const NEWEST: u64 = 1;
}

impl Record for StoredWorkload {
    const NEWEST: u64 = 1;
}

#[derive(Serialize)]
struct Stamped<'a, T> {
    format: u64,
    #[serde(flatten)]
    value: &'a T,
}

/// The op that stores `value` at `key`.
pub(crate) fn put(
    key: impl Into<String>,
    value: &(impl Record + Serialize),
    lease: Option<LeaseId>,
) -> Result<Op> {
    let key = key.into();
    let stamped = Stamped {
        format: value.format(),
        value,
    };
    let json = serde_json::to_vec(&stamped).map_err(|error| ClusterError::damaged(&key, error))?;
    if json.len() > MAX_VALUE_BYTES {
        return Err(ClusterError::TooLarge {
            key,
            bytes: json.len(),
            limit: MAX_VALUE_BYTES,
        });
    }
    Ok(Op::Put(key, json, lease))
}

pub(crate) fn decode<T: Record + DeserializeOwned>(key: &str, json: &[u8]) -> Result<T> {
    format::decode(key, json, T::NEWEST)
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;

    use super::*;

    /// A view as a later release might have it.
    #[derive(Serialize, Deserialize)]
    struct LaterView {
        sql: String,
        secret: bool,
    }

    impl Record for LaterView {
        const NEWEST: u64 = 2;

        fn format(&self) -> u64 {
            if self.secret { 2 } else { 1 }
        }
    }

    fn stored(secret: bool) -> Vec<u8> {
        let sql = "SELECT 1".to_owned();
        match put("views/v", &LaterView { sql, secret }, None) {
            Ok(Op::Put(_, json, _)) => json,
            _ => panic!("the view was not stored"),
        }
    }

    #[test]
    fn only_values_that_need_a_new_format_are_refused_by_an_older_reader() {
        assert_eq!(
            decode::<ViewDef>("v", &stored(false)).unwrap().sql,
            "SELECT 1"
        );
        assert!(decode::<LaterView>("v", &stored(true)).unwrap().secret);
        assert!(matches!(
            decode::<ViewDef>("v", &stored(true)),
            Err(ClusterError::NewerFormat {
                found: 2,
                known: 1,
                ..
            })
        ));
    }
}
