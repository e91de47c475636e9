//! The `TableProvider`: it pins a listing, prunes its splits and describes the scan.

mod catalog;
mod opening;
mod prune;
mod schema;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, Result as DataFusionResult};
use datafusion::execution::SessionState;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_expr::{PhysicalExprRef, split_conjunction};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::ExecutionPlan;
use futures::future::BoxFuture;
use hangar_origin::{Location, Snapshot};

pub(crate) use catalog::{Namespace, add_catalogs};
pub(crate) use schema::HangarSchema;

use crate::base::error::{Error, Result};
use crate::base::options::HangarOptions;
use crate::chunks::Split;
use crate::exec::{HangarScanExec, ScanSpec};
use crate::listing::{TableVersion, Tables};
use crate::mends::simplify_alone;

/// A table of the cluster, with the schema and splits that one listing found.
///
/// A scan reads the files as they are when it is planned, so a provider that is kept does not go
/// stale. [`only`](Self::only) gives one that is tied to the listing.
#[derive(Debug, Clone)]
pub struct HangarTable {
    tables: Tables,
    version: Arc<TableVersion>,
    only: Option<Arc<[Split]>>,
}

impl HangarTable {
    /// The table `name`, from a listing no older than `max_staleness`.
    pub(crate) async fn open(tables: &Tables, name: &str, max_staleness: Duration) -> Result<Self> {
        Ok(Self {
            version: tables.version(name, max_staleness).await?,
            tables: tables.clone(),
            only: None,
        })
    }

    pub(crate) fn version(&self) -> &Arc<TableVersion> {
        &self.version
    }

    /// The table's name.
    pub fn name(&self) -> &str {
        self.version.name()
    }

    /// Where its files are.
    pub fn location(&self) -> &Location {
        self.version.location()
    }

    /// The files that were listed, and their merged schema.
    #[doc(hidden)] // for hangar-server
    pub fn snapshot(&self) -> &Arc<Snapshot> {
        self.version.snapshot()
    }

    /// Its row groups, file by file.
    pub fn splits(&self) -> &[Split] {
        self.only.as_ref().unwrap_or(self.version.splits())
    }

    /// One row group, if the listing has that version of that file.
    #[doc(hidden)] // for hangar-server
    pub fn split(&self, url: &str, version: &str, row_group: u32) -> Option<Split> {
        Some(self.version.splits()[self.version.find(url, version, row_group)?].clone())
    }

    /// The splits in which some row may pass `filter`.
    pub(crate) fn splits_passing(&self, state: &SessionState, filter: Expr) -> Result<Vec<Split>> {
        let schema = Arc::new(DFSchema::try_from(Arc::clone(self.version.schema()))?);
        let filter = simplify_alone(state, unnormalize_col(filter), schema)?;
        let mut filters = to_physical(state, &[filter], self.version.schema())?;
        filters.retain(|filter| !is_volatile(filter));
        Ok(self.prune(self.version.schema(), &filters).to_vec())
    }

    /// A table of just these splits. Its scan reads their versions of the files, or fails.
    #[must_use]
    pub fn only(&self, splits: Vec<Split>) -> Self {
        Self {
            only: Some(splits.into()),
            ..self.clone()
        }
    }

    /// Whether this is a table from [`Self::only`].
    pub(crate) fn is_pinned(&self) -> bool {
        self.only.is_some()
    }

    fn prune(&self, schema: &SchemaRef, filters: &[PhysicalExprRef]) -> Arc<[Split]> {
        let all = self.version.splits();
        let kept = prune::may_match(&self.version, schema, filters);
        match &self.only {
            None if kept.iter().all(|&kept| kept) => Arc::clone(all),
            None => all
                .iter()
                .zip(kept)
                .filter(|(_, kept)| *kept)
                .map(|(split, _)| split.clone())
                .collect(),
            Some(only) => {
                let is_kept = |split: &&Split| {
                    let found = self.version.find(
                        &split.file().url,
                        &split.file().version,
                        split.row_group,
                    );
                    split.rows() > 0 && found.is_none_or(|position| kept[position])
                };
                only.iter().filter(is_kept).cloned().collect()
            }
        }
    }

    /// The same table as it is listed for the query being planned.
    async fn current(&self, state: &dyn Session) -> Result<Self> {
        if self.is_pinned() {
            return Ok(self.clone());
        }
        let max_staleness = HangarOptions::of(state.config_options()).max_staleness;
        Self::open(&self.tables, self.version.key(), max_staleness).await
    }

    /// Where each field of `read` is in this table, which must still give it the same type.
    fn positions_of(&self, read: &Schema) -> Result<Vec<usize>> {
        let positions = read.fields().iter().map(|planned| {
            let unchanged = |&position: &usize| {
                let now = self.version.schema().field(position);
                now.data_type() == planned.data_type()
                    && (planned.is_nullable() || !now.is_nullable())
            };
            self.version
                .position(planned.name())
                .filter(unchanged)
                .ok_or_else(|| Error::SchemaChanged {
                    table: self.name().to_owned(),
                    column: planned.name().clone(),
                })
        });
        positions.collect()
    }
}

/// The conjuncts of `filters` as expressions over `schema`.
fn to_physical(
    state: &dyn Session,
    filters: &[Expr],
    schema: &SchemaRef,
) -> Result<Vec<PhysicalExprRef>> {
    let mut conjuncts = Vec::with_capacity(filters.len());
    if !filters.is_empty() {
        let schema = DFSchema::try_from(Arc::clone(schema))?;
        for filter in filters {
            let filter = state.create_physical_expr(unnormalize_col(filter.clone()), &schema)?;
            conjuncts.extend(split_conjunction(&filter).into_iter().cloned());
        }
    }
    Ok(conjuncts)
}

/// Whether the scan can evaluate `expr` from a row alone, without waiting.
fn needs_only_the_row(expr: &Expr) -> DataFusionResult<bool> {
    let needs_more = expr.exists(|part| {
        Ok(match part {
            Expr::ScalarSubquery(_)
            | Expr::InSubquery(_)
            | Expr::Exists(_)
            | Expr::SetComparison(_) => true,
            Expr::OuterReferenceColumn(..) => true,
            Expr::ScalarFunction(call) => call.func.as_async().is_some(),
            _ => false,
        })
    })?;
    Ok(!needs_more && !expr.is_volatile())
}

// Boxed here and not by `async_trait`, which takes seconds a method to compile for these types.
impl HangarTable {
    fn plan_scan<'a>(
        &'a self,
        state: &'a dyn Session,
        projection: Option<&'a Vec<usize>>,
        filters: &'a [Expr],
        limit: Option<usize>,
    ) -> BoxFuture<'a, DataFusionResult<Arc<dyn ExecutionPlan>>> {
        Box::pin(async move {
            let planned = self.version.schema();
            let output = projection
                .cloned()
                .unwrap_or_else(|| (0..planned.fields().len()).collect());
            let tested = filters
                .iter()
                .flat_map(Expr::column_refs)
                .filter_map(|column| self.version.position(&column.name));
            let read = Vec::from_iter(
                output
                    .iter()
                    .copied()
                    .chain(tested)
                    .collect::<BTreeSet<_>>(),
            );
            let schema = Arc::new(planned.project(&read)?);
            let filters = to_physical(state, filters, &schema)?;

            let table = self.current(state).await?;
            let positions = table.positions_of(&schema)?;
            let (table, splits) = table.open_and_prune(&schema, &filters).await?;
            let keyed = positions.iter().map(|&column| table.version.keyed(column));
            let spec = ScanSpec {
                keyed: keyed.cloned().collect(),
                table: Arc::clone(table.version.name()),
                partition_positions: positions
                    .iter()
                    .map(|&column| table.version.partition_position(column))
                    .collect(),
                output: output
                    .iter()
                    .map(|&column| read.partition_point(|&other| other < column))
                    .collect(),
                splits,
                schema,
                filters,
                limit,
                partitions: state.config().target_partitions(),
            };
            table.version.check_readable(&spec.schema, &spec.splits)?;
            // What is known of the table says little about splits picked by hand, in any order.
            let version = table.only.is_none().then_some(table.version);
            let scan = HangarScanExec::new(self.tables.chunks().clone(), spec, version)?;
            Ok(Arc::new(scan) as _)
        })
    }
}

impl TableProvider for HangarTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(self.version.schema())
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> DataFusionResult<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&Expr| {
            Ok(match needs_only_the_row(filter)? {
                true => TableProviderFilterPushDown::Exact,
                false => TableProviderFilterPushDown::Unsupported,
            })
        };
        filters.iter().map(support).collect()
    }

    fn scan<'a, 'b, 'c, 'd, 'f>(
        &'a self,
        state: &'b dyn Session,
        projection: Option<&'c Vec<usize>>,
        filters: &'d [Expr],
        limit: Option<usize>,
    ) -> BoxFuture<'f, DataFusionResult<Arc<dyn ExecutionPlan>>>
    where
        'a: 'f,
        'b: 'f,
        'c: 'f,
        'd: 'f,
    {
        self.plan_scan(state, projection, filters, limit)
    }
}
