//! The schemas that describe the cluster: `hangar` and `information_schema`.

mod chunks;
mod cluster;
mod information;
mod tables;

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::catalog::{
    CatalogProvider, MemorySchemaProvider, SchemaProvider, Session, TableProvider,
};
use datafusion::common::Result;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionContext;
use futures::future::BoxFuture;
use hangar_cluster::ClusterState;

use self::information::InformationSchema;
use crate::base::columns::Columns;
use crate::base::options::HangarOptions;
use crate::chunks::inventory;
use crate::listing::Tables;
use crate::reuse::{EntryInfo, ResultCache};

const SCHEMA: &str = "hangar";

pub(crate) fn is_installed(context: &SessionContext) -> bool {
    let catalog = context.catalog(&context.copied_config().options().catalog.default_catalog);
    catalog.is_some_and(|catalog| catalog.schema(SCHEMA).is_some())
}

pub(crate) fn install(
    catalog: &dyn CatalogProvider,
    context: &SessionContext,
    listed: &Tables,
    results: &ResultCache,
) -> Result<()> {
    let nothing = ClusterState::default();
    let schema = MemorySchemaProvider::new();
    for (name, kind, empty) in [
        ("chunks", Kind::Chunks, inventory::batch("", &[])?),
        ("nodes", Kind::Nodes, cluster::nodes(&nothing)?),
        ("plan", Kind::Plan, cluster::plan(&nothing)?),
        ("layouts", Kind::Layouts, cluster::layouts(&nothing)?),
        ("tables", Kind::Tables, tables::batch(&[])?),
        ("results", Kind::Results, results_batch(&[])?),
    ] {
        let table = SystemTable {
            kind,
            schema: empty.schema(),
            tables: listed.clone(),
            results: results.clone(),
        };
        schema.register_table(name.to_owned(), Arc::new(table))?;
    }
    catalog.register_schema(SCHEMA, Arc::new(schema))?;
    let information = InformationSchema::of(context, listed.chunks().origins());
    catalog.register_schema(information::NAME, Arc::new(information))?;
    Ok(())
}

#[derive(Clone, Copy, Debug)]
enum Kind {
    Chunks,
    Nodes,
    Plan,
    Layouts,
    Tables,
    Results,
}

struct SystemTable {
    kind: Kind,
    schema: SchemaRef,
    tables: Tables,
    results: ResultCache,
}

// Boxed here and not by `async_trait`, which takes seconds a method to compile for these types.
impl SystemTable {
    fn plan_scan<'a>(
        &'a self,
        session: &'a dyn Session,
        projection: Option<&'a Vec<usize>>,
    ) -> BoxFuture<'a, Result<Arc<dyn ExecutionPlan>>> {
        Box::pin(async move {
            let state = self.tables.chunks().control().state();
            let batches = match self.kind {
                Kind::Chunks => chunks::batches(&self.tables).await?,
                Kind::Nodes => vec![cluster::nodes(&state)?],
                Kind::Plan => vec![cluster::plan(&state)?],
                Kind::Layouts => vec![cluster::layouts(&state)?],
                Kind::Results => vec![results_batch(&self.results.list())?],
                Kind::Tables => {
                    let max_staleness = HangarOptions::of(session.config_options()).max_staleness;
                    let survey = projection.is_none_or(|columns| tables::needs_survey(columns));
                    let rows = tables::rows(&self.tables, &state, survey.then_some(max_staleness));
                    vec![tables::batch(&rows.await?)?]
                }
            };
            let rows =
                MemorySourceConfig::try_new_exec(&[batches], self.schema(), projection.cloned())?;
            Ok(rows as _)
        })
    }
}

impl TableProvider for SystemTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    fn scan<'a, 'b, 'c, 'd, 'f>(
        &'a self,
        session: &'b dyn Session,
        projection: Option<&'c Vec<usize>>,
        _filters: &'d [Expr],
        _limit: Option<usize>,
    ) -> BoxFuture<'f, Result<Arc<dyn ExecutionPlan>>>
    where
        'a: 'f,
        'b: 'f,
        'c: 'f,
        'd: 'f,
    {
        self.plan_scan(session, projection)
    }
}

impl fmt::Debug for SystemTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SystemTable").field(&self.kind).finish()
    }
}

fn results_batch(entries: &[EntryInfo]) -> Result<RecordBatch> {
    Columns::of(entries)
        .text("tables", |entry| Some(&entry.tables))
        .count("rows", |entry| Some(entry.rows as u64))
        .count("bytes", |entry| Some(entry.bytes as u64))
        .count("hits", |entry| Some(entry.hits))
        .time("ctime", |entry| Some(entry.created))
        .time("expires", |entry| entry.expires)
        .finish()
}
