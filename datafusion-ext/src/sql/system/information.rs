//! DataFusion's `information_schema`, which one unreadable table cannot break.

use std::sync::{Arc, Weak};

use async_trait::async_trait;
use datafusion::catalog::information_schema::{
    INFORMATION_SCHEMA, INFORMATION_SCHEMA_TABLES, InformationSchemaProvider,
};
use datafusion::catalog::{
    CatalogProvider, CatalogProviderList, MemoryCatalogProvider, MemoryCatalogProviderList,
    SchemaProvider, TableProvider,
};
use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::TableType;
use datafusion::prelude::SessionContext;
use futures::future::BoxFuture;
use hangar_origin::Origins;
use parking_lot::RwLock;

use crate::table::Namespace;

pub(super) const NAME: &str = INFORMATION_SCHEMA;

/// Weak, because the session owns its catalog.
#[derive(Debug)]
pub(super) struct InformationSchema(Weak<RwLock<SessionState>>, Origins);

impl InformationSchema {
    pub fn of(context: &SessionContext, origins: &Origins) -> Self {
        Self(context.state_weak_ref(), origins.clone())
    }

    fn provider(state: &SessionState) -> Result<InformationSchemaProvider> {
        let (all, lenient) = (state.catalog_list(), MemoryCatalogProviderList::new());
        for (name, catalog) in all
            .catalog_names()
            .iter()
            .filter_map(|it| Some((it, all.catalog(it)?)))
        {
            let copy = MemoryCatalogProvider::new();
            for name in catalog.schema_names() {
                if let Some(schema) = catalog.schema(&name) {
                    copy.register_schema(&name, Arc::new(Readable(schema)))?;
                }
            }
            lenient.register_catalog(name.clone(), Arc::new(copy));
        }
        let provider = InformationSchemaProvider::new(Arc::new(lenient));
        Ok(provider.with_table_functions(state.table_functions().clone()))
    }
}

// Boxed here and not by `async_trait`, which takes seconds a method to compile for these types.
impl InformationSchema {
    fn find<'a>(&'a self, name: &'a str) -> BoxFuture<'a, Result<Option<Arc<dyn TableProvider>>>> {
        Box::pin(async move {
            let Some(state) = self.0.upgrade() else {
                return Ok(None);
            };
            if ["schemata", "tables", "views", "columns"].contains(&name.to_lowercase().as_str()) {
                self.1.list_catalogs().await;
            }
            let provider = Self::provider(&state.read())?;
            provider.table(name).await
        })
    }
}

impl SchemaProvider for InformationSchema {
    fn table_names(&self) -> Vec<String> {
        INFORMATION_SCHEMA_TABLES
            .iter()
            .map(ToString::to_string)
            .collect()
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

    fn table_exist(&self, name: &str) -> bool {
        INFORMATION_SCHEMA_TABLES.contains(&name)
    }
}

/// A schema in which a table that cannot be listed has no columns. `hangar.tables` says why.
#[derive(Debug)]
struct Readable(Arc<dyn SchemaProvider>);

#[async_trait]
impl SchemaProvider for Readable {
    fn table_names(&self) -> Vec<String> {
        let mut names = self.0.table_names();
        names.sort_unstable();
        names
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        Ok(match self.0.downcast_ref::<Namespace>() {
            Some(namespace) => namespace.columns(name).await,
            None => self.0.table(name).await.unwrap_or_default(),
        })
    }

    async fn table_type(&self, name: &str) -> Result<Option<TableType>> {
        self.0.table_type(name).await
    }

    fn table_exist(&self, name: &str) -> bool {
        self.0.table_exist(name)
    }
}
