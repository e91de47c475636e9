//! The cluster's views. Each is kept as text and planned anew by every query that reads it, so it
//! follows its tables' files and columns.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Weak};

use datafusion::catalog::{SchemaProvider, TableProvider};
use datafusion::common::{Column, plan_datafusion_err, plan_err};
use datafusion::datasource::ViewTable;
use datafusion::error::Result as DataFusionResult;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, TableType};
use datafusion::optimizer::AnalyzerRule;
use datafusion::optimizer::analyzer::type_coercion::TypeCoercion;
use datafusion::prelude::SessionContext;
use futures::future::BoxFuture;
use parking_lot::{Mutex, RwLock};

use super::statement::Statement;
use super::{Limits, Result, SqlError, parse, plan};
use crate::Hangar;

const MAX_NESTED_VIEWS: usize = 16;

tokio::task_local! {
    /// DataFusion tells a schema only the name of the table that it wants.
    static CURRENT: Expansion;
}

/// The views of one query, each planned once.
#[derive(Clone)]
pub(super) struct Expansion {
    shared: Arc<Shared>,
    /// The views that are being planned, outermost first.
    within: Vec<String>,
}

struct Shared {
    state: Arc<SessionState>,
    limits: Limits,
    planned: Mutex<BTreeMap<String, Arc<ViewTable>>>,
}

impl Expansion {
    pub fn new(state: Arc<SessionState>, limits: Limits) -> Self {
        Self {
            shared: Arc::new(Shared {
                state,
                limits,
                planned: Mutex::default(),
            }),
            within: Vec::new(),
        }
    }

    pub fn current() -> Option<Self> {
        CURRENT.try_with(Self::clone).ok()
    }

    pub async fn scope<F: Future>(&self, planning: F) -> F::Output {
        CURRENT.scope(self.clone(), planning).await
    }

    /// The text of each view that has been planned.
    pub fn definitions(&self) -> Vec<String> {
        let planned = self.shared.planned.lock();
        planned
            .values()
            .filter_map(|view| view.definition().cloned())
            .collect()
    }

    /// The view that a `CREATE VIEW` statement defines.
    pub async fn view(&self, name: &str, sql: &str) -> Result<Arc<ViewTable>> {
        if let Some(view) = self.shared.planned.lock().get(name) {
            return Ok(Arc::clone(view));
        }
        if self.within.iter().any(|outer| outer == name) {
            return Err(SqlError::invalid(format!("view {name:?} reads itself")));
        }
        if self.within.len() == MAX_NESTED_VIEWS {
            return Err(SqlError::limit(format!(
                "view {name:?} is past the nesting limit of {MAX_NESTED_VIEWS} views"
            )));
        }
        let mut inner = self.clone();
        inner.within.push(name.to_owned());
        let view = inner
            .scope(Box::pin(self.plan(sql)))
            .await
            .map_err(|error| error.prefixed(&format!("in view {name:?}")))?;
        self.shared
            .planned
            .lock()
            .insert(name.to_owned(), Arc::clone(&view));
        Ok(view)
    }

    async fn plan(&self, sql: &str) -> Result<Arc<ViewTable>> {
        let Shared { state, limits, .. } = &*self.shared;
        let Statement::CreateView(view) = parse::statement(sql, state.config_options(), limits)?
        else {
            return Err(SqlError::invalid(
                "its definition is not a CREATE VIEW statement",
            ));
        };
        let plan = plan::logical_plan(&view.query, state, limits).await?;
        // The types of a UNION are settled only here.
        let mut plan = TypeCoercion::new().analyze(plan, state.config_options())?;
        if !view.columns.is_empty() {
            let columns = plan.schema().columns();
            if columns.len() != view.columns.len() {
                return Err(SqlError::invalid(format!(
                    "{} columns are named, and the query has {}",
                    view.columns.len(),
                    columns.len()
                )));
            }
            let rename = |(column, name): (Column, &String)| Expr::Column(column).alias(name);
            let renamed = columns.into_iter().zip(&view.columns).map(rename);
            plan = LogicalPlanBuilder::from(plan).project(renamed)?.build()?;
        }
        plan.schema()
            .as_ref()
            .clone()
            .strip_qualifiers()
            .check_names()?;
        Ok(Arc::new(ViewTable::new(plan, Some(view.sql))))
    }
}

/// A schema of tables, with the cluster's views added.
pub(super) struct WithViews {
    hangar: Hangar,
    tables: Arc<dyn SchemaProvider>,
    /// For queries that were started straight on the `SessionContext`.
    state: Weak<RwLock<SessionState>>,
    limits: Limits,
}

impl WithViews {
    pub fn new(
        hangar: Hangar,
        tables: Arc<dyn SchemaProvider>,
        context: &SessionContext,
        limits: Limits,
    ) -> Self {
        Self {
            hangar,
            tables,
            state: context.state_weak_ref(),
            limits,
        }
    }

    /// A table that the program registered hides a view of the same name.
    fn definition(&self, name: &str) -> Option<String> {
        let sql = self.hangar.control().state().views.get(name)?.sql.clone();
        (!self.tables.table_exist(name)).then_some(sql)
    }

    fn expansion(&self) -> DataFusionResult<Expansion> {
        CURRENT.try_with(Expansion::clone).or_else(|_| {
            let state = self.state.upgrade();
            let state = state.ok_or_else(|| plan_datafusion_err!("the session has ended"))?;
            let state = Arc::new(state.read().clone());
            Ok(Expansion::new(state, self.limits.clone()))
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
                Some(sql) => Ok(Some(self.expansion()?.view(name, &sql).await? as _)),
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
        names.extend(self.hangar.control().state().views.keys().cloned());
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
