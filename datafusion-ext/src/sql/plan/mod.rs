//! Turns a query into DataFusion's logical plan, with the cluster's views in it expanded.

mod check;
mod filter;
pub(super) mod stack;
pub(crate) mod unsigned;
mod views;

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::common::{Column, ParamValues, ScalarValue, TableReference};
use datafusion::datasource::ViewTable;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use datafusion::optimizer::AnalyzerRule;
use datafusion::optimizer::analyzer::type_coercion::TypeCoercion;
use futures::future::BoxFuture;
use parking_lot::Mutex;

use self::check::check_plan;
pub(super) use self::filter::filter;
pub use self::filter::splits_matching;
pub(super) use self::views::WithViews;
use super::options::Limits;
use super::parse;
use super::statement::{Query, Statement};
use crate::base::sql_error::{Result, SqlError};
use crate::mends::names::plan_statement;

const MAX_NESTED_VIEWS: usize = 16;

tokio::task_local! {
    /// DataFusion tells a schema only the name of the table that it wants.
    static CURRENT: Planner;
}

/// Makes a location the table of that name for the current query, if its caller may read it.
pub(super) trait OpenPath: Send + Sync {
    fn open<'a>(&'a self, path: &'a str, is_in_view: bool) -> BoxFuture<'a, Result<()>>;
}

/// Plans one query, and each view that it reads once.
#[derive(Clone)]
pub(super) struct Planner {
    shared: Arc<Shared>,
    /// The views that are being planned, outermost first.
    within: Vec<String>,
    paths: Option<Arc<dyn OpenPath>>,
}

struct Shared {
    /// What views are planned with.
    state: Arc<SessionState>,
    limits: Limits,
    planned: Mutex<BTreeMap<String, Arc<ViewTable>>>,
}

impl Planner {
    pub fn new(state: Arc<SessionState>, limits: Limits) -> Self {
        Self {
            shared: Arc::new(Shared {
                state,
                limits,
                planned: Mutex::default(),
            }),
            within: Vec::new(),
            paths: None,
        }
    }

    pub fn with_paths(self, paths: Arc<dyn OpenPath>) -> Self {
        let paths = Some(paths);
        Self { paths, ..self }
    }

    /// The logical plan of `query`, checked against the limits.
    pub async fn query(&self, query: &Query, state: &SessionState) -> Result<LogicalPlan> {
        for path in &query.paths {
            let schema = state.schema_for_ref(TableReference::bare(path.as_str()))?;
            if let Some(paths) = self.paths.as_ref().filter(|_| !schema.table_exist(path)) {
                paths.open(path, !self.within.is_empty()).await?;
            }
        }
        let timed;
        let state = if query.calls_table_function {
            // Its arguments are evaluated while planning, and may ask for the time.
            let mut copy = Box::new(state.clone());
            copy.mark_start_execution();
            timed = copy;
            &*timed
        } else {
            state
        };
        let planning = CURRENT.scope(self.clone(), async {
            Ok::<_, SqlError>(plan_statement(state, &query.ast).await?)
        });
        let limits = &self.shared.limits;
        let plan = match query.is_deep {
            true => stack::poll_on_large(limits, planning).await?,
            false => planning.await?,
        };
        check_plan(&plan, query, limits)?;
        Ok(plan)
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
        let view = Box::pin(inner.plan_view(sql))
            .await
            .map_err(|error| error.prefixed(&format!("in view {name:?}")))?;
        self.shared
            .planned
            .lock()
            .insert(name.to_owned(), Arc::clone(&view));
        Ok(view)
    }

    async fn plan_view(&self, sql: &str) -> Result<Arc<ViewTable>> {
        let Shared { state, limits, .. } = &*self.shared;
        let Statement::CreateView(view) = parse::statement(sql, state.config_options(), limits)?
        else {
            return Err(SqlError::invalid(
                "its definition is not a CREATE VIEW statement",
            ));
        };
        let plan = self.query(&view.query, state).await?;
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

/// Puts a value in the place of each parameter.
pub(super) fn bind(
    plan: LogicalPlan,
    query: &Query,
    values: &[ScalarValue],
) -> Result<LogicalPlan> {
    if values.len() != query.parameters {
        return Err(SqlError::invalid(format!(
            "the statement has {} parameters, and was given {}",
            query.parameters,
            values.len()
        )));
    }
    if values.is_empty() {
        return Ok(plan);
    }
    Ok(plan.replace_params_with_values(&ParamValues::from(values.to_vec()))?)
}
