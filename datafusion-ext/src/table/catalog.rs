//! An Iceberg catalog as a catalog of a session, with its namespaces as schemas.
//!
//! DataFusion asks for names without waiting, so it is given those of the last listing. A query
//! does not depend on them: it asks the catalog for each table that it names.

use std::sync::{Arc, Weak};

use datafusion::catalog::{CatalogProvider, SchemaProvider, TableProvider};
use datafusion::common::{Result, plan_err};
use datafusion::datasource::empty::EmptyTable;
use datafusion::execution::SessionState;
use datafusion::logical_expr::TableType;
use datafusion::prelude::SessionContext;
use futures::future::{self, BoxFuture};
use hangar_origin::seam::{Catalog, CatalogTable};
use parking_lot::RwLock;

use super::HangarTable;
use crate::base::error::Error;
use crate::base::options::HangarOptions;
use crate::listing::Tables;

#[derive(Debug, Clone)]
struct Namespaces {
    catalog: Arc<Catalog>,
    tables: Tables,
    /// Weak, because the session owns its catalogs.
    session: Weak<RwLock<SessionState>>,
}

#[derive(Debug)]
pub(crate) struct Namespace {
    of: Namespaces,
    name: String,
}

/// Shows each catalog that `tables` can be read from in `context`.
pub(crate) fn add_catalogs(tables: &Tables, context: &SessionContext) -> Result<()> {
    for catalog in tables.chunks().origins().catalogs() {
        let name = catalog.name().to_owned();
        if context.catalog(&name).is_some() {
            return plan_err!("the name {name:?} is taken: give the Iceberg catalog another");
        }
        let namespaces = Namespaces {
            catalog,
            tables: tables.clone(),
            session: context.state_weak_ref(),
        };
        context.register_catalog(name, Arc::new(namespaces));
    }
    Ok(())
}

impl CatalogProvider for Namespaces {
    fn schema_names(&self) -> Vec<String> {
        self.catalog.namespaces()
    }

    fn schema(&self, name: &str) -> Option<Arc<dyn SchemaProvider>> {
        let (of, name) = (self.clone(), name.to_owned());
        Some(Arc::new(Namespace { of, name }))
    }
}

// Boxed here and not by `async_trait`, which takes seconds a method to compile for these types.
impl Namespace {
    fn full_name(&self, table: &str) -> CatalogTable {
        CatalogTable::new(self.of.catalog.name(), &self.name, table)
    }

    fn settings(&self) -> HangarOptions {
        let session = self.of.session.upgrade();
        let settings = session.map(|session| HangarOptions::of(session.read().config_options()));
        settings.unwrap_or_default()
    }

    fn find<'a>(&'a self, name: &'a str) -> BoxFuture<'a, Result<Option<Arc<dyn TableProvider>>>> {
        Box::pin(async move {
            let name = self.full_name(name).to_string();
            match HangarTable::open(&self.of.tables, &name, self.settings().max_staleness).await {
                Ok(table) => Ok(Some(Arc::new(table) as _)),
                Err(Error::UnknownTable { .. }) => {
                    // It may be there in another letter case, which is looked for next.
                    drop(self.of.catalog.list_namespace(&self.name).await);
                    Ok(None)
                }
                Err(error) => Err(error.into()),
            }
        })
    }

    /// A table with the columns of `name` and no rows, which is all that browsing needs.
    pub(crate) async fn columns(&self, name: &str) -> Option<Arc<dyn TableProvider>> {
        let (origins, name) = (
            self.of.tables.chunks().origins(),
            self.full_name(name).to_string(),
        );
        let columns =
            origins.catalog_columns(&self.of.catalog, &name, self.settings().max_staleness);
        Some(Arc::new(EmptyTable::new(columns.await.ok()?)))
    }
}

impl SchemaProvider for Namespace {
    fn table_names(&self) -> Vec<String> {
        self.of.catalog.tables(&self.name)
    }

    fn table<'a, 'b, 'f>(
        &'a self,
        name: &'b str,
    ) -> BoxFuture<'f, Result<Option<Arc<dyn TableProvider>>>>
    where
        'a: 'f,
        'b: 'f,
    {
        self.find(name)
    }

    fn table_type<'a, 'b, 'f>(&'a self, name: &'b str) -> BoxFuture<'f, Result<Option<TableType>>>
    where
        'a: 'f,
        'b: 'f,
    {
        Box::pin(future::ok(
            self.table_exist(name).then_some(TableType::Base),
        ))
    }

    fn table_exist(&self, name: &str) -> bool {
        self.of.catalog.knows(&self.full_name(name))
    }
}
