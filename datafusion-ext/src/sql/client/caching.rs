//! `CACHE`, `UNCACHE` and `REFRESH`: changes to a table's layout, and the wait for them.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use arrow::datatypes::SchemaRef;
use datafusion::logical_expr::LogicalPlan;
use hangar_cluster::{CacheProgress, LayoutVersion};
use hangar_planner::Rule;
use tokio::sync::watch;

use super::Client;
use crate::base::error::Error;
use crate::base::rows::Rows;
use crate::base::sql_error::{ErrorKind, Result, SqlError};
use crate::mends::names::TableName;
use crate::sql::plan::splits_matching;
use crate::sql::requests::CacheRequest;
use crate::sql::statement::CacheSelect;
use crate::table::HangarTable;

const MAX_REPLICAS: u32 = 1024;
/// How long removing chunks is waited for. It goes on afterwards.
const APPLY: Duration = Duration::from_secs(10);

impl Client {
    pub async fn cache(&self, request: &CacheRequest) -> Result<CacheProgress> {
        self.require_admin("cache a table")?;
        let rule = self.rule(request).await?;
        let (control, table) = (self.chunks().control(), request.table.as_str());
        self.enrol(table).await?;
        let version = control
            .update_layout(table, |layout| layout.add(rule.clone()))
            .await?;
        if request.lazy {
            return Ok(control.state().cache_progress(table, version));
        }
        let progress = self.wait_cached(table, version).await?;
        if !progress.errors.is_empty() {
            let message = format!(
                "cached {} of the {} splits of {table:?}: {}",
                progress.built,
                progress.splits,
                progress.errors.join("; ")
            );
            return Err(SqlError::new(ErrorKind::Unavailable, message));
        }
        Ok(progress)
    }

    pub async fn uncache(&self, table: &str) -> Result<()> {
        self.require_admin("uncache a table")?;
        if self.is_only_in_catalog(table) {
            self.listed_now(table).await?;
        }
        // The nodes learn from its record that they are to drop what queries have cached.
        let (control, is_in_catalog) = (self.chunks().control(), self.enrol(table).await?);
        let version = control.uncache_table(table).await?;
        self.root.forget(table);
        self.wait_applied(version).await;
        if is_in_catalog {
            control.drop_table(table).await?;
        }
        Ok(())
    }

    pub async fn refresh(&self, table: &str) -> Result<()> {
        self.require_admin("refresh a table")?;
        self.listed_now(table).await?;
        self.root.forget(table);
        if self.is_only_in_catalog(table) {
            return Ok(());
        }
        let version = self.chunks().control().refresh_table(table).await?;
        self.wait_applied(version).await;
        Ok(())
    }

    async fn listed_now(&self, table: &str) -> Result<Arc<HangarTable>> {
        self.with_settings([("hangar.max_staleness", "0s")])?
            .table(table)
            .await
    }

    /// Checks a request against the table as it is now, so that a wrong one is never stored.
    async fn rule(&self, request: &CacheRequest) -> Result<Rule> {
        if !(1..=MAX_REPLICAS).contains(&request.replicas) {
            return Err(SqlError::invalid(format!(
                "replicas takes a count from 1 to {MAX_REPLICAS}, not {}",
                request.replicas
            )));
        }
        let table = self.listed_now(&request.table).await?;
        let mut rule = Rule::default()
            .with_replicas(request.replicas)
            .with_priority(request.priority);
        if let Some(columns) = &request.columns {
            let snapshot = table.snapshot();
            let is_unknown = |name: &&String| snapshot.schema().index_of(name).is_err();
            if let Some(column) = columns.iter().find(is_unknown).cloned() {
                let table = request.table.clone();
                return Err(Error::UnknownColumn { table, column }.into());
            }
            let stored = snapshot
                .file_schema()
                .fields()
                .iter()
                .map(|field| field.name());
            let wanted: Vec<_> = stored.filter(|name| columns.contains(name)).collect();
            if wanted.is_empty() {
                return Err(SqlError::invalid(
                    "there is nothing to cache: name a column that is stored in the files",
                ));
            }
            rule = rule.with_columns(wanted);
        }
        if let Some(filter) = &request.filter {
            splits_matching(&table, filter)?;
            rule = rule.with_filter(filter);
        }
        rule.files.clone_from(&request.files);
        Ok(rule)
    }

    async fn wait_cached(&self, table: &str, version: LayoutVersion) -> Result<CacheProgress> {
        let (latest, mut changes) = watch::channel(CacheProgress::default());
        let observe = |progress: &CacheProgress| {
            if *latest.borrow() != *progress {
                latest.send_replace(progress.clone());
            }
        };
        let patience = self.root.limits.cache_patience;
        let stalled = async {
            while tokio::time::timeout(patience, changes.changed())
                .await
                .is_ok()
            {}
        };
        tokio::select! {
            done = self.chunks().control().wait_cached(table, version, observe) => Ok(done?),
            () = stalled => {
                let (built, splits) = (latest.borrow().built, latest.borrow().splits);
                Err(SqlError::new(ErrorKind::Unavailable, format!(
                    "caching {table:?} has stood at {built} of {splits} splits for {}. It goes on \
                     in the background; hangar.nodes shows each node's part",
                    humantime::format_duration(patience),
                )))
            }
        }
    }

    /// The change stands even if the nodes are slow to act on it, so that is not an error.
    pub(super) async fn wait_applied(&self, version: LayoutVersion) {
        let applied = tokio::time::timeout(APPLY, self.chunks().control().wait_applied(version));
        if !matches!(applied.await, Ok(Ok(()))) {
            tracing::warn!(%version, "not every node has acted on a change yet");
        }
    }

    pub(super) async fn cache_statement(
        &self,
        table: &TableName,
        mut request: CacheRequest,
        schema: SchemaRef,
    ) -> Result<Rows> {
        request.table = self.root.existing_name(table)?;
        let progress = self.cache(&request).await?;
        if request.lazy {
            return Ok(Rows::none());
        }
        let left_out = progress.left_out.iter().map(ToString::to_string);
        let not_cached = left_out
            .chain(progress.unfit)
            .collect::<Vec<_>>()
            .join("; ");
        let text = |text: Option<String>| Arc::new(StringArray::from(vec![text])) as ArrayRef;
        let count = |count: u64| Arc::new(Int64Array::from(vec![count.cast_signed()])) as ArrayRef;
        let columns = vec![
            text(Some(request.table)),
            count(progress.chunks),
            count(progress.bytes),
            count(progress.built),
            text(Some(not_cached).filter(|text| !text.is_empty())),
        ];
        Ok(Rows::one(RecordBatch::try_new(schema, columns)?))
    }

    /// The request of a `CACHE SELECT`, with the columns that its select list reads.
    pub(super) async fn cache_select_request(&self, select: &CacheSelect) -> Result<CacheRequest> {
        let settings = self.current();
        let (plan, views) = self
            .restarting(&settings, || self.plan_query(&select.columns, &settings))
            .await?;
        let LogicalPlan::Projection(projection) = plan else {
            return Err(CacheSelect::not_simple());
        };
        let table = match &*projection.input {
            LogicalPlan::SubqueryAlias(alias) if views.is_empty() => &alias.input,
            other => other,
        };
        if !matches!(table, LogicalPlan::TableScan(_)) {
            return Err(CacheSelect::not_simple());
        }
        let read = projection.expr.iter().flat_map(|expr| expr.column_refs());
        let columns: BTreeSet<_> = read.map(|column| column.name.clone()).collect();
        let mut request = select.request.clone();
        // All of today's columns is taken to mean tomorrow's too.
        if columns.len() < table.schema().fields().len() {
            request.columns = Some(columns.into_iter().collect());
        }
        Ok(request)
    }
}
