//! The cluster's views. Each is kept as text and planned anew by every query that reads it, so it
//! follows its tables' files and columns.

use std::fmt;
use std::sync::{Arc, Weak};

use datafusion::catalog::{SchemaProvider, TableProvider};
use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::error::Result as DataFusionResult;
use datafusion::execution::SessionState;
use datafusion::logical_expr::TableType;
use datafusion::prelude::SessionContext;
use futures::future::BoxFuture;
use hangar_cluster::ControlPlane;
use parking_lot::RwLock;

use super::Planner;
use crate::sql::options::Limits;

/// A schema of tables, with the cluster's views added.
pub(in crate::sql) struct WithViews {
    control: ControlPlane,
    tables: Arc<dyn SchemaProvider>,
    /// For queries that were started straight on the `SessionContext`.
    state: Weak<RwLock<SessionState>>,
    limits: Limits,
}

impl WithViews {
    pub fn new(
        control: ControlPlane,
        tables: Arc<dyn SchemaProvider>,
        context: &SessionContext,
        limits: Limits,
    ) -> Self {
        Self {
            control,
            tables,
            state: context.state_weak_ref(),
            limits,
        }
    }

    /// A table that the program registered hides a view of the same name.
    fn definition(&self, name: &str) -> Option<String> {
        let sql = self.control.state().views.get(name)?.sql.clone();
        (!self.tables.table_exist(name)).then_some(sql)
    }

    fn planner(&self) -> DataFusionResult<Planner> {
        super::CURRENT.try_with(Planner::clone).or_else(|_| {
            let state = self.state.upgrade();
            let state = state.ok_or_else(|| plan_datafusion_err!("the session has ended"))?;
            let state = Arc::new(state.read().clone());
            Ok(Planner::new(state, self.limits.clone()))
        })
    }
}

// Boxed here and not by `async_trait`, which takes seconds a method to compile for these types.
impl WithViews {
    fn find<'a>(
        &'a self,
        name: &'a str,
    ) -> BoxFuture<'a, DataFusionResult<Option<Arc<dyn TableProvider>>>> {
        Box::pin(async move {
            match self.definition(name) {
                Some(sql) => Ok(Some(self.planner()?.view(name, &sql).await? as _)),
                None => self.tables.table(name).await,
            }
        })
    }

    fn find_type<'a>(
        &'a self,
        name: &'a str,
    ) -> BoxFuture<'a, DataFusionResult<Option<TableType>>> {
        Box::pin(async move {
            match self.definition(name) {
                Some(_) => Ok(Some(TableType::View)),
                None => self.tables.table_type(name).await,
            }
        })
    }
}

impl SchemaProvider for WithViews {
    fn table_names(&self) -> Vec<String> {
        let mut names = self.tables.table_names();
        names.extend(self.control.state().views.keys().cloned());
        names.sort_unstable();
        names.dedup();
        names
    }

    fn table<'a, 'b, 'f>(
        &'a self,
        name: &'b str,
    ) -> BoxFuture<'f, DataFusionResult<Option<Arc<dyn TableProvider>>>>
    where
        'a: 'f,
        'b: 'f,
    {
        self.find(name)
    }

    fn table_type<'a, 'b, 'f>(
        &'a self,
        name: &'b str,
    ) -> BoxFuture<'f, DataFusionResult<Option<TableType>>>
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
    ) -> DataFusionResult<Option<Arc<dyn TableProvider>>> {
        if self.definition(&name).is_some() {
            return plan_err!("view {name:?} already exists in Hangar");
        }
        self.tables.register_table(name, table)
    }

    fn deregister_table(&self, name: &str) -> DataFusionResult<Option<Arc<dyn TableProvider>>> {
        if self.definition(name).is_some() {
            return plan_err!("view {name:?} belongs to Hangar: drop it through a Hangar session");
        }
        self.tables.deregister_table(name)
    }

    fn table_exist(&self, name: &str) -> bool {
        self.tables.table_exist(name) || self.definition(name).is_some()
    }
}

impl fmt::Debug for WithViews {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("WithViews").field(&self.tables).finish()
    }
}
