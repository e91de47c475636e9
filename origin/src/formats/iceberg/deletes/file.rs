//! One file of deletes, and what has been read of it.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;

use arrow::datatypes::FieldRef;
use arrow::row::Rows;
use roaring::RoaringTreemap;
use tokio::sync::{Mutex, OnceCell};
use xxhash_rust::xxh3::Xxh3Default;

use crate::formats::iceberg::spec::manifest::{Content, Entry};
use crate::stores::version::FileRef;

/// The deleted positions of data files, by their paths as written.
pub(super) type Positions = HashMap<String, RoaringTreemap>;

/// The rows of an equality delete, in a form in which equal values have equal bytes.
pub(super) type Keys = Arc<Vec<Rows>>;

pub(crate) struct DeleteFile {
    /// A hash of all that decides what it deletes.
    pub identity: u128,
    pub(super) url: Arc<str>,
    pub(super) entry: Entry,
    pub(super) positions: OnceCell<Positions>,
    /// With the fields that they were read as, which a promotion changes.
    pub(super) keys: Mutex<Option<(Vec<FieldRef>, Keys)>>,
}

impl DeleteFile {
    pub fn new(file: FileRef, entry: Entry) -> Self {
        let mut hash = Xxh3Default::new();
        file.hash(&mut hash);
        match &entry.content {
            Content::Vector(bytes) => bytes.hash(&mut hash),
            Content::Equality(ids) => ids.hash(&mut hash),
            Content::Data | Content::Positions => {}
        }
        Self {
            identity: hash.digest128(),
            url: file.url,
            entry,
            positions: OnceCell::new(),
            keys: Mutex::default(),
        }
    }
}
