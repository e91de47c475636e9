//! What the planner knows of a table: its splits and their sizes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// A table's files, with the size of every chunk. With the `footers` feature,
/// `TableSizes::from_snapshot` estimates one from Parquet footers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct TableSizes {
    /// The table's name.
    pub name: Arc<str>,
    /// Its top-level columns, which index the sizes of each split.
    pub columns: Vec<Arc<str>>,
    /// Its files, in any order.
    pub files: Vec<FileSizes>,
    /// For each rule's filter, the splits (file URL and row group) that can match it. The planner
    /// reads no SQL: a filter that is missing here matches every split.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub filters: BTreeMap<String, BTreeSet<(Arc<str>, u32)>>,
}

impl TableSizes {
    /// Describes a table.
    pub fn new(
        name: impl Into<Arc<str>>,
        columns: impl IntoIterator<Item = impl Into<Arc<str>>>,
        files: Vec<FileSizes>,
    ) -> Self {
        let columns = columns.into_iter().map(Into::into).collect();
        Self {
            name: name.into(),
            columns,
            files,
            filters: BTreeMap::new(),
        }
    }

    /// The bytes that one copy of the whole table takes in the cache.
    pub fn cached_bytes(&self) -> u64 {
        let splits = self.files.iter().flat_map(|file| &file.splits);
        total(splits.flat_map(|split| split.cached.iter().copied()))
    }

    /// The positions of the named columns, or of all. Unknown names are passed over, as a table
    /// can lose a column that a rule still names.
    pub(crate) fn positions(&self, names: Option<&[String]>) -> Vec<usize> {
        let names: Option<BTreeSet<&str>> =
            names.map(|names| names.iter().map(String::as_str).collect());
        (0..self.columns.len())
            .filter(|&at| {
                names
                    .as_ref()
                    .is_none_or(|names| names.contains(&*self.columns[at]))
            })
            .collect()
    }
}

/// One version of one file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct FileSizes {
    /// Where the file is.
    pub url: Arc<str>,
    /// Its version, opaque here.
    pub version: Arc<str>,
    /// One entry per row group, in order.
    pub splits: Vec<SplitSizes>,
}

impl FileSizes {
    /// Describes a file.
    pub fn new(
        url: impl Into<Arc<str>>,
        version: impl Into<Arc<str>>,
        splits: Vec<SplitSizes>,
    ) -> Self {
        Self {
            url: url.into(),
            version: version.into(),
            splits,
        }
    }
}

/// One row group. Sizes are per column of the table, and zero for a column that the file lacks.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SplitSizes {
    /// The number of rows.
    pub rows: u64,
    /// Bytes in the cache, estimated or measured.
    pub cached: Vec<u64>,
    /// Compressed bytes at the origin, which a hit saves reading.
    pub origin: Vec<u64>,
}

impl SplitSizes {
    pub(crate) fn cached_bytes(&self, column: usize) -> u64 {
        self.cached.get(column).copied().unwrap_or(0)
    }

    pub(crate) fn origin_bytes(&self, column: usize) -> u64 {
        self.origin.get(column).copied().unwrap_or(0)
    }
}

/// A sum that sizes from a damaged file cannot overflow.
pub(crate) fn total(sizes: impl IntoIterator<Item = u64>) -> u64 {
    sizes.into_iter().fold(0, u64::saturating_add)
}
