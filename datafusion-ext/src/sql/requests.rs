//! What a program can ask of a table without writing a statement.

use std::sync::Arc;

use serde::Deserialize;

use crate::table::HangarTable;

/// What to cache. As JSON, every key but `table` is optional.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct CacheRequest {
    /// The table's exact name.
    pub table: String,
    /// The exact names of the columns. `None` is all of them.
    pub columns: Option<Vec<String>>,
    /// Globs, matched against the end of each file's URL. `None` is every file.
    pub files: Option<Vec<String>>,
    /// One SQL expression. Only the splits that can match it are cached.
    pub filter: Option<String>,
    /// How many nodes hold each split.
    #[serde(default = "one")]
    pub replicas: u32,
    /// When there is not room for everything, higher is kept first.
    #[serde(default)]
    pub priority: i32,
    /// Whether to return at once, and not when the chunks are built.
    #[serde(default)]
    pub lazy: bool,
}

fn one() -> u32 {
    1
}

impl CacheRequest {
    /// One copy of the whole of a table, waited for.
    pub fn new(table: impl Into<String>) -> Self {
        Self {
            table: table.into(),
            columns: None,
            files: None,
            filter: None,
            replicas: one(),
            priority: 0,
            lazy: false,
        }
    }
}

/// Which columns and rows of a table to read.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ScanRequest {
    /// The table's exact name.
    pub table: String,
    /// The exact names of the columns, in order. `None` is all of them.
    pub columns: Option<Vec<String>>,
    /// One SQL expression over the table's columns, with no subquery.
    pub filter: Option<String>,
    /// The splits to read, from [`HangarTable::only`]. `None` is the table as it is now.
    pub pinned: Option<Arc<HangarTable>>,
}

impl ScanRequest {
    /// A request for the whole of a table.
    pub fn new(table: impl Into<String>) -> Self {
        Self {
            table: table.into(),
            columns: None,
            filter: None,
            pinned: None,
        }
    }

    /// Reads only these columns.
    pub fn with_columns(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.columns = Some(columns.into_iter().map(Into::into).collect());
        self
    }

    /// Reads only the rows for which `filter` is true.
    pub fn with_filter(mut self, filter: impl Into<String>) -> Self {
        self.filter = Some(filter.into());
        self
    }

    /// Reads these splits. If one of their files has changed, the scan fails.
    pub fn with_pinned(mut self, table: Arc<HangarTable>) -> Self {
        self.pinned = Some(table);
        self
    }

    /// What tells this request from others, in the result cache.
    pub(super) fn identity(&self) -> String {
        format!("scan {:?} {:?} {:?}", self.table, self.columns, self.filter)
    }
}
