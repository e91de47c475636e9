//! Runs statements for one client.
//!
//! `commands` checks that the client may run a statement, and hands it to the module that does.
//! Every statement that reads rows goes through the one path of `execute`.

mod caching;
mod catalogs;
mod columns;
mod commands;
mod copy;
mod copy_sink;
mod definitions;
mod execute;
mod insert;
mod paths;
mod prepared;
mod root;
mod scan;
mod text;

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;
use parking_lot::{Mutex, RwLock};

pub use self::prepared::Prepared;
pub(crate) use self::root::runtime;
use super::options::{Access, Limits};
use super::parse;
use super::statement::{Named, Statement};
use super::variants::Variants;
use crate::base::rows::Rows;
use crate::base::settings::Settings;
use crate::base::sql_error::{Result, SqlError};
use crate::chunks::ChunkSource;
use crate::listing::Tables;
use crate::reuse::{PlanCache, ResultCache, ResultCacheStats};

/// One client's settings and prepared statements. [`Session`](crate::Session) is its public face,
/// and documents the methods that they share.
#[derive(Clone)]
pub(crate) struct Client {
    root: Arc<Root>,
    own: Arc<Own>,
    access: Access,
    /// Whether a location may stand for a table. It takes the right to define one.
    reads_paths: bool,
}

/// What a root session shares with its forks.
struct Root {
    tables: Tables,
    limits: Limits,
    allowed_locations: Option<Vec<hangar_origin::Location>>,
    results: ResultCache,
    plans: PlanCache,
    variants: Variants,
    /// Its catalog holds only weak references to it.
    _context: SessionContext,
}

struct Own {
    settings: RwLock<Arc<Settings>>,
    /// What `PREPARE` has named.
    named: NamedStatements,
}

type NamedStatements = Arc<Mutex<HashMap<String, Arc<Named>>>>;

impl Own {
    fn new(settings: Arc<Settings>, named: NamedStatements) -> Arc<Self> {
        Arc::new(Self {
            settings: RwLock::new(settings),
            named,
        })
    }
}

impl Client {
    pub async fn sql(&self, sql: &str) -> Result<Rows> {
        let statement = self.parse(sql)?;
        self.dispatch(&statement, &[]).await
    }

    pub fn fork(&self) -> Self {
        Self {
            own: Own::new(self.current(), Arc::default()),
            ..self.clone()
        }
    }

    pub fn with_access(&self, access: Access) -> Self {
        Self {
            access,
            reads_paths: access == Access::Admin,
            ..self.clone()
        }
    }

    pub fn without_writes(&self) -> Self {
        Self {
            access: Access::ReadOnly,
            ..self.clone()
        }
    }

    pub fn with_settings<N: AsRef<str>, V: AsRef<str>>(
        &self,
        settings: impl IntoIterator<Item = (N, V)>,
    ) -> Result<Self> {
        let call = Self {
            own: Own::new(self.current(), Arc::clone(&self.own.named)),
            ..self.clone()
        };
        for (name, value) in settings {
            call.set(name.as_ref(), value.as_ref())?;
        }
        Ok(call)
    }

    pub fn set(&self, name: &str, value: &str) -> Result<()> {
        let mut current = self.own.settings.write();
        *current = self.root.variants.set(&current, name, value, self.access)?;
        Ok(())
    }

    pub fn reset(&self, name: &str) -> Result<()> {
        let mut current = self.own.settings.write();
        *current = self.root.variants.reset(&current, name)?;
        Ok(())
    }

    pub fn get(&self, name: &str) -> Result<Option<String>> {
        Ok(self.current().entry(name)?.value)
    }

    pub fn settings(&self) -> Vec<(String, String)> {
        self.current().changes().to_vec()
    }

    pub fn access(&self) -> Access {
        self.access
    }

    pub fn state(&self) -> Arc<SessionState> {
        Arc::clone(self.current().state())
    }

    pub fn result_cache_stats(&self) -> ResultCacheStats {
        self.root.results.stats()
    }

    fn chunks(&self) -> &ChunkSource {
        self.root.tables.chunks()
    }

    fn parse(&self, sql: &str) -> Result<Statement> {
        let parse = || parse::statement(sql, self.current().options(), &self.root.limits);
        catch_unwind(AssertUnwindSafe(parse)).map_err(|panic| SqlError::panicked(&*panic))?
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
