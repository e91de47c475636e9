//! Reads of some columns and rows of one table, with no SQL statement.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::{Column, TableReference};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};

use super::Client;
use super::execute::Source;
use crate::base::rows::Rows;
use crate::base::settings::Settings;
use crate::base::sql_error::Result;
use crate::sql::plan;
use crate::sql::requests::ScanRequest;
use crate::table::HangarTable;

impl Client {
    pub async fn scan(&self, request: &ScanRequest) -> Result<Rows> {
        self.run(Source::Scan(request)).await
    }

    pub async fn scan_schema(&self, request: &ScanRequest) -> Result<SchemaRef> {
        self.schema_of(Source::Scan(request)).await
    }

    pub async fn table(&self, name: &str) -> Result<Arc<HangarTable>> {
        let settings = self.current();
        self.restarting(&settings, || self.open(name, &settings))
            .await
    }

    async fn open(&self, name: &str, settings: &Settings) -> Result<Arc<HangarTable>> {
        let table = HangarTable::open(&self.root.tables, name, settings.max_staleness()).await?;
        Ok(Arc::new(table))
    }

    pub(super) async fn plan_scan(
        &self,
        request: &ScanRequest,
        settings: &Settings,
    ) -> Result<LogicalPlan> {
        let name = TableReference::bare(request.table.as_str());
        let table = match &request.pinned {
            Some(table) => Arc::clone(table),
            None => self.open(&request.table, settings).await?,
        };
        let mut plan = LogicalPlanBuilder::scan(name.clone(), provider_as_source(table), None)?;
        if let Some(text) = &request.filter {
            let filter = plan::filter(settings.state(), plan.schema(), text, &self.root.limits)?;
            plan = plan.filter(filter)?;
        }
        if let Some(columns) = &request.columns {
            let column = |column| Expr::Column(Column::new(Some(name.clone()), column));
            plan = plan.project(columns.iter().map(column))?;
        }
        Ok(plan.build()?)
    }
}
