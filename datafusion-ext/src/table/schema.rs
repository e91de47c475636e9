//! The cluster's tables, laid over a session's default schema.

use std::sync::{Arc, Weak};

use datafusion::catalog::{SchemaProvider, TableProvider};
use datafusion::common::{Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::TableType;
use futures::future::BoxFuture;
use hangar_origin::seam::TABLE_OPTION;
use parking_lot::RwLock;

use super::HangarTable;
use crate::base::error::Error;
use crate::base::options::HangarOptions;
use crate::listing::Tables;

/// What the program registered itself comes first; any other name is looked up in the cluster.
#[derive(Debug)]
pub(crate) struct HangarSchema {
    pub(crate) tables: Tables,
    pub(crate) own: Arc<dyn SchemaProvider>,
    /// Weak, because the session owns its catalog.
    pub(crate) session: Weak<RwLock<SessionState>>,
}

impl HangarSchema {
    fn in_cluster(&self, name: &str) -> bool {
        self.tables
            .chunks()
            .control()
            .state()
            .tables
            .contains_key(name)
    }

    fn settings(&self) -> HangarOptions {
        self.session
            .upgrade()
            .map(|session| HangarOptions::of(session.read().config_options()))
            .unwrap_or_default()
    }
}

// Boxed here and not by `async_trait`, which takes seconds a method to compile for these types.
impl HangarSchema {
    fn find<'a>(&'a self, name: &'a str) -> BoxFuture<'a, Result<Option<Arc<dyn TableProvider>>>> {
        Box::pin(async move {
            if let Some(table) = self.own.table(name).await? {
                return Ok(Some(table));
            }
            match HangarTable::open(&self.tables, name, self.settings().max_staleness).await {
                Ok(table) => Ok(Some(Arc::new(table) as _)),
                Err(Error::UnknownTable { .. }) => Ok(None),
                Err(error) => Err(error.into()),
            }
        })
    }

    fn find_type<'a>(&'a self, name: &'a str) -> BoxFuture<'a, Result<Option<TableType>>> {
        Box::pin(async move {
            let own = self.own.table_type(name).await?;
            Ok(own.or_else(|| self.in_cluster(name).then_some(TableType::Base)))
        })
    }
}

impl SchemaProvider for HangarSchema {
    fn table_names(&self) -> Vec<String> {
        let mut names = self.own.table_names();
        names.extend(
            self.tables
                .chunks()
                .control()
                .state()
                .tables
                .iter()
                // A catalog's tables are shown in that catalog.
                .filter(|(_, table)| !table.options.contains_key(TABLE_OPTION))
                .map(|(name, _)| name.to_string()),
        );
        names.sort_unstable();
        names.dedup();
        names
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
        self.find_type(name)
    }

    fn register_table(
        &self,
        name: String,
        table: Arc<dyn TableProvider>,
    ) -> Result<Option<Arc<dyn TableProvider>>> {
        if self.in_cluster(&name) {
            return plan_err!("table {name:?} already exists in Hangar");
        }
        self.own.register_table(name, table)
    }

    fn deregister_table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        if !self.own.table_exist(name) && self.in_cluster(name) {
            return plan_err!("table {name:?} belongs to Hangar: drop it through a Hangar session");
        }
        self.own.deregister_table(name)
    }

    fn table_exist(&self, name: &str) -> bool {
        self.own.table_exist(name) || self.in_cluster(name)
    }
}
