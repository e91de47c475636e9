//! What a session may do, and how much of it.

use std::path::PathBuf;
use std::time::Duration;

use datafusion::prelude::SessionConfig;
use hangar_origin::Location;

use crate::reuse::ResultCacheOptions;

/// The statements that a session may run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Every statement.
    #[default]
    Admin,
    /// Queries, and settings that change only the session's own answers.
    ReadOnly,
}

/// Options of a root [`Session`](crate::Session), which its forks inherit.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SessionOptions {
    /// The statements that it may run.
    pub access: Access,
    /// Where `CREATE EXTERNAL TABLE` and `COPY` may point. `None` is anywhere; an empty list is
    /// nowhere. Tables that are already registered can always be used.
    pub allowed_locations: Option<Vec<Location>>,
    /// Bounds on statements and on the memory that they use.
    pub limits: Limits,
    /// Bounds on the result cache.
    pub results: ResultCacheOptions,
    /// The settings that it starts with.
    pub config: SessionConfig,
}

/// Bounds on what one statement can ask for. Past one, the error names it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// The longest statement or filter, in bytes. 1 MiB by default.
    pub sql_bytes: usize,
    /// How deeply operators, brackets, joins and subqueries may nest. The default, 500, is safe
    /// on threads with 2 MiB stacks; raise the stacks with it.
    pub sql_depth: usize,
    /// The memory that running queries share, in bytes. Sorts and aggregations spill to disk past
    /// it. `None`, the default, is half of the memory that the process may use.
    pub query_memory: Option<usize>,
    /// Where queries spill. `None`, the default, is the system's temporary folder.
    pub spill_dir: Option<PathBuf>,
    /// The most bytes spilled at one time. 100 GiB by default.
    pub spill_bytes: u64,
    /// How long `CACHE` waits while nothing more is built. Ten minutes by default. Building goes
    /// on after it has given up.
    pub cache_patience: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            sql_bytes: 1 << 20,
            sql_depth: 500,
            query_memory: None,
            spill_dir: None,
            spill_bytes: 100 << 30,
            cache_patience: Duration::from_secs(10 * 60),
        }
    }
}
