//! Runs statements for one client.
//!
//! A statement is read by `parse` within the bounds of `depth`, is dispatched by `commands`, and,
//! if it reads rows, goes through the one path of `execute`.

mod caching;
mod commands;
mod copy;
mod definitions;
mod depth;
mod error;
mod execute;
mod insert;
mod options;
mod parse;
mod plan;
mod prepared;
pub(crate) mod results;
mod root;
mod rows;
mod scan;
mod script;
mod settings;
mod stack;
mod statement;
mod views;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;
use parking_lot::{Mutex, RwLock};

pub use self::caching::CacheRequest;
pub(crate) use self::error::Result;
pub use self::error::{ErrorKind, SqlError};
pub use self::options::{Access, Limits, ResultCacheOptions, SessionOptions};
pub(crate) use self::parse::parse_filter;
pub use self::prepared::Prepared;
use self::results::ResultCache;
pub use self::results::ResultCacheStats;
pub use self::rows::{Reuse, Rows};
pub use self::scan::ScanRequest;
pub use self::script::{split_finished_statements, split_statements};
pub(crate) use self::settings::Settings;
use self::settings::Variants;
pub use self::statement::StatementKind;
use crate::Hangar;

/// One client's settings and prepared statements, over the tables of a [`Hangar`].
///
/// A root session, from [`Hangar::session`] or [`Hangar::attach`], owns a result cache and the
/// memory of its queries. Its [forks](Self::fork) share those and nothing else. A clone is another
/// handle on the same session.
#[derive(Clone)]
pub struct Session {
    root: Arc<Root>,
    own: Arc<Own>,
    access: Access,
}

/// What a root session shares with its forks.
struct Root {
    hangar: Hangar,
    limits: Limits,
    allowed_locations: Option<Vec<hangar_origin::Location>>,
    results: ResultCache,
    variants: Variants,
    /// Its catalog holds only weak references to it.
    _context: SessionContext,
}

struct Own {
    settings: RwLock<Arc<Settings>>,
    /// What `PREPARE` has named.
    named: NamedStatements,
}

type NamedStatements = Arc<Mutex<HashMap<String, Arc<statement::Named>>>>;

impl Own {
    fn new(settings: Arc<Settings>, named: NamedStatements) -> Arc<Self> {
        Arc::new(Self {
            settings: RwLock::new(settings),
            named,
        })
    }
}

impl Session {
    /// Runs one statement. It returns when the first rows are ready, or when a statement that
    /// changes something has done so. Drop the future or the rows to cancel a query.
    pub async fn sql(&self, sql: &str) -> Result<Rows, SqlError> {
        let statement = self.parse(sql)?;
        self.dispatch(&statement, &[]).await
    }

    /// A new session that starts with this one's settings. It is cheap to make.
    pub fn fork(&self) -> Self {
        Self {
            own: Own::new(self.current(), Arc::default()),
            ..self.clone()
        }
    }

    /// A handle on this same session that may run the statements of `access`.
    pub fn with_access(&self, access: Access) -> Self {
        Self {
            access,
            ..self.clone()
        }
    }

    /// A handle with these settings changed, as for the headers of one call. Its settings are its
    /// own, and the statements that `PREPARE` names are those of this session.
    pub fn with_settings<N: AsRef<str>, V: AsRef<str>>(
        &self,
        settings: impl IntoIterator<Item = (N, V)>,
    ) -> Result<Self, SqlError> {
        let call = Self {
            own: Own::new(self.current(), Arc::clone(&self.own.named)),
            ..self.clone()
        };
        for (name, value) in settings {
            call.set(name.as_ref(), value.as_ref())?;
        }
        Ok(call)
    }

    /// Changes a setting of this session, as `SET` does.
    pub fn set(&self, name: &str, value: &str) -> Result<(), SqlError> {
        let mut current = self.own.settings.write();
        *current = self.root.variants.set(&current, name, value, self.access)?;
        Ok(())
    }

    /// Gives a setting back the value that the root session started with, as `RESET` does.
    pub fn reset(&self, name: &str) -> Result<(), SqlError> {
        let mut current = self.own.settings.write();
        *current = self.root.variants.reset(&current, name)?;
        Ok(())
    }

    /// The value of a setting, as `SHOW` gives it.
    pub fn get(&self, name: &str) -> Result<Option<String>, SqlError> {
        Ok(self.current().entry(name)?.value)
    }

    /// The settings that were changed, in order. Setting them on a fresh session reproduces this.
    pub fn settings(&self) -> Vec<(String, String)> {
        self.current().changes().to_vec()
    }

    /// The statements that this handle may run.
    pub fn access(&self) -> Access {
        self.access
    }

    /// The cache that this session reads.
    pub fn hangar(&self) -> &Hangar {
        &self.root.hangar
    }

    /// DataFusion's state under the present settings: catalogs, functions and runtime.
    pub fn state(&self) -> Arc<SessionState> {
        Arc::clone(self.current().state())
    }

    /// The counters of the result cache.
    pub fn result_cache_stats(&self) -> ResultCacheStats {
        self.root.results.stats()
    }

    fn current(&self) -> Arc<Settings> {
        Arc::clone(&self.own.settings.read())
    }

    fn require_admin(&self, action: &str) -> Result<()> {
        match self.access {
            Access::Admin => Ok(()),
            Access::ReadOnly => Err(SqlError::denied(format!(
                "this session is read-only, and cannot {action}"
            ))),
        }
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session")
            .field("access", &self.access)
            .field("settings", &self.settings())
            .finish_non_exhaustive()
    }
}
