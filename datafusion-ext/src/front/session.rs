//! The public face of one client's SQL session.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::ScalarValue;
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;
use hangar_cluster::CacheProgress;

use super::hangar::Hangar;
use super::install;
use crate::base::rows::Rows;
use crate::base::sql_error::SqlError;
use crate::reuse::ResultCacheStats;
use crate::sql::{
    self, Access, CacheRequest, Client, Prepared, ScanRequest, SessionOptions, system,
};
use crate::table::HangarTable;

/// One client's settings and prepared statements, over the tables of a [`Hangar`].
///
/// A root session, from [`Hangar::session`] or [`Hangar::attach`], owns a result cache and the
/// memory of its queries. Its [forks](Self::fork) share those and nothing else. A clone is another
/// handle on the same session.
#[derive(Clone)]
pub struct Session {
    hangar: Hangar,
    client: Client,
}

impl Hangar {
    /// A root session, with its own result cache and query memory. A server makes one, and
    /// [forks](Session::fork) it for each client.
    pub fn session(&self, options: SessionOptions) -> Result<Session, SqlError> {
        // Hangar's own information_schema takes the place of DataFusion's.
        let config = options.config.clone().with_information_schema(false);
        let context = install::new_context(self, config, sql::runtime(&options.limits)?)?;
        self.root_session(context, options)
    }

    /// Adds Hangar's tables, views, system tables and settings to `context`, beside what it has.
    /// Queries on `context` then read through the cache.
    ///
    /// The returned session runs what `context` cannot, such as `CACHE TABLE`, and has a result
    /// cache. It shares the tables of `context`, and copies its present functions and settings.
    pub fn attach(&self, context: &SessionContext) -> Result<Session, SqlError> {
        if system::is_installed(context) {
            return Err(SqlError::invalid(
                "this SessionContext already has a schema 'hangar'",
            ));
        }
        install::add_to(self, context)?;
        self.root_session(context.clone(), SessionOptions::default())
    }

    fn root_session(
        &self,
        context: SessionContext,
        options: SessionOptions,
    ) -> Result<Session, SqlError> {
        Ok(Session {
            client: Client::root(self.tables.clone(), context, options)?,
            hangar: self.clone(),
        })
    }
}

impl Session {
    /// Runs one statement. It returns when the first rows are ready, or when a statement that
    /// changes something has done so. Drop the future or the rows to cancel a query.
    pub async fn sql(&self, sql: &str) -> Result<Rows, SqlError> {
        self.client.sql(sql).await
    }

    /// A new session that starts with this one's settings. It is cheap to make.
    pub fn fork(&self) -> Self {
        self.with_client(self.client.fork())
    }

    /// A handle on this same session that may run the statements of `access`.
    pub fn with_access(&self, access: Access) -> Self {
        self.with_client(self.client.with_access(access))
    }

    /// A handle that can read all that this one can, paths included, and can change nothing.
    #[doc(hidden)] // for hangar-server
    pub fn without_writes(&self) -> Self {
        self.with_client(self.client.without_writes())
    }

    /// A handle with these settings changed, as for the headers of one call. Its settings are its
    /// own, and the statements that `PREPARE` names are those of this session.
    pub fn with_settings<N: AsRef<str>, V: AsRef<str>>(
        &self,
        settings: impl IntoIterator<Item = (N, V)>,
    ) -> Result<Self, SqlError> {
        Ok(self.with_client(self.client.with_settings(settings)?))
    }

    /// Changes a setting of this session, as `SET` does.
    pub fn set(&self, name: &str, value: &str) -> Result<(), SqlError> {
        self.client.set(name, value)
    }

    /// Gives a setting back the value that the root session started with, as `RESET` does.
    pub fn reset(&self, name: &str) -> Result<(), SqlError> {
        self.client.reset(name)
    }

    /// The value of a setting, as `SHOW` gives it.
    pub fn get(&self, name: &str) -> Result<Option<String>, SqlError> {
        self.client.get(name)
    }

    /// The settings that were changed, in order. Setting them on a fresh session reproduces this.
    pub fn settings(&self) -> Vec<(String, String)> {
        self.client.settings()
    }

    /// The statements that this handle may run.
    pub fn access(&self) -> Access {
        self.client.access()
    }

    /// DataFusion's state under the present settings: catalogs, functions and runtime.
    pub fn state(&self) -> Arc<SessionState> {
        self.client.state()
    }

    /// The counters of the result cache.
    pub fn result_cache_stats(&self) -> ResultCacheStats {
        self.client.result_cache_stats()
    }

    /// Checks one statement and finds its schemas, without running it.
    pub async fn prepare(&self, sql: &str) -> Result<Prepared, SqlError> {
        self.client.prepare(sql).await
    }

    /// Runs a prepared statement with a value for each of its parameters.
    pub async fn execute(
        &self,
        prepared: &Prepared,
        parameters: &[ScalarValue],
    ) -> Result<Rows, SqlError> {
        self.client.execute(prepared, parameters).await
    }

    /// The schema of the result once these values are bound. A parameter in the select list gets
    /// its type only then. Nothing is run.
    pub async fn result_schema(
        &self,
        prepared: &Prepared,
        parameters: &[ScalarValue],
    ) -> Result<SchemaRef, SqlError> {
        self.client.result_schema(prepared, parameters).await
    }

    /// Reads a table. It returns when the first rows are ready.
    pub async fn scan(&self, request: &ScanRequest) -> Result<Rows, SqlError> {
        self.client.scan(request).await
    }

    /// Checks a request, and gives the schema of its result.
    pub async fn scan_schema(&self, request: &ScanRequest) -> Result<SchemaRef, SqlError> {
        self.client.scan_schema(request).await
    }

    /// The table as it is now, by a listing no older than this session's `hangar.max_staleness`.
    pub async fn table(&self, name: &str) -> Result<Arc<HangarTable>, SqlError> {
        let table = self.outline(name).await?;
        Ok(Arc::new(table.opened(table.splits()).await?))
    }

    /// Like [`table`](Self::table), but files that a log names may be left as placeholders.
    #[doc(hidden)] // for hangar-server
    pub async fn outline(&self, name: &str) -> Result<Arc<HangarTable>, SqlError> {
        self.client.table(name).await
    }

    /// Names the Parquet files at `location` for the whole cluster, as `CREATE EXTERNAL TABLE`
    /// does. They are listed first, so a table that cannot be read is never stored.
    pub async fn create_table(&self, name: &str, location: &str) -> Result<(), SqlError> {
        self.client.create_table(name, location).await
    }

    /// Forgets a table and removes its chunks, as `DROP TABLE` does. Its files stay.
    pub async fn drop_table(&self, name: &str) -> Result<(), SqlError> {
        self.client.drop_table(name).await
    }

    /// Adds to a table's layout, as `CACHE` does, and unless the request is lazy waits until every
    /// holder has built its part. What did not fit is in the result; what failed is an error.
    /// Dropping the future ends the wait, and not the building.
    pub async fn cache(&self, request: &CacheRequest) -> Result<CacheProgress, SqlError> {
        self.client.cache(request).await
    }

    /// Clears a table's layout and removes its chunks and cached results, as `UNCACHE` does.
    pub async fn uncache(&self, table: &str) -> Result<(), SqlError> {
        self.client.uncache(table).await
    }

    /// Has every node list a table's files again, as `REFRESH` does.
    pub async fn refresh(&self, table: &str) -> Result<(), SqlError> {
        self.client.refresh(table).await
    }

    /// The cache that this session reads.
    pub fn hangar(&self) -> &Hangar {
        &self.hangar
    }

    fn with_client(&self, client: Client) -> Self {
        let hangar = self.hangar.clone();
        Self { hangar, client }
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session")
            .field("access", &self.access())
            .field("settings", &self.settings())
            .finish_non_exhaustive()
    }
}
