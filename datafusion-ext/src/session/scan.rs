//! Reads of some columns and rows of one table, with no SQL statement.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::{Column, TableReference};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};

use super::error::{Result, SqlError};
use super::execute::Source;
use super::settings::Settings;
use super::{Rows, Session, parse};
use crate::HangarTable;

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

impl Session {
    /// Reads a table. It returns when the first rows are ready.
    pub async fn scan(&self, request: &ScanRequest) -> Result<Rows, SqlError> {
        self.run(Source::Scan(request)).await
    }

    /// Checks a request, and gives the schema of its result.
    pub async fn scan_schema(&self, request: &ScanRequest) -> Result<SchemaRef, SqlError> {
        self.schema_of(Source::Scan(request)).await
    }

    /// The table as it is now, by a listing no older than this session's `hangar.max_staleness`.
    pub async fn table(&self, name: &str) -> Result<Arc<HangarTable>, SqlError> {
        let settings = self.current();
        let list = || async { Ok(self.hangar().table(name, settings.max_staleness()).await?) };
        self.restarting(&settings, list).await
    }

    pub(super) async fn plan_scan(
        &self,
        request: &ScanRequest,
        settings: &Settings,
    ) -> Result<LogicalPlan> {
        let name = TableReference::bare(request.table.as_str());
        let table = match &request.pinned {
            Some(table) => Arc::clone(table),
            None => {
                self.hangar()
                    .table(&request.table, settings.max_staleness())
                    .await?
            }
        };
        let mut plan = LogicalPlanBuilder::scan(name.clone(), provider_as_source(table), None)?;
        if let Some(text) = &request.filter {
            let filter = parse::filter(settings.state(), plan.schema(), text, &self.root.limits)?;
            plan = plan.filter(filter)?;
        }
        if let Some(columns) = &request.columns {
            let column = |column| Expr::Column(Column::new(Some(name.clone()), column));
            plan = plan.project(columns.iter().map(column))?;
        }
        Ok(plan.build()?)
    }
}
