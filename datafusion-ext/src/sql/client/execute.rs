//! The one path by which rows are read.
//!
//! An attempt plans against one listing of each table, and runs up to its first row. If a file
//! changes under it, nothing has left yet, so it is planned again from a new listing. After the
//! first row, the same failure reaches the caller and names the file.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use arrow::datatypes::SchemaRef;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::execute_stream;
use futures::{FutureExt, TryStreamExt, stream};
use hangar_cluster::LayoutVersion;

use super::Client;
use crate::base::error::Error;
use crate::base::rows::Rows;
use crate::base::settings::Settings;
use crate::base::sql_error::{ErrorKind, Result, SqlError};
use crate::listing::Pins;
use crate::reuse::{Key, Plans, Question, Runnable, Shape};
use crate::sql::plan::{self, Planner};
use crate::sql::requests::ScanRequest;
use crate::sql::statement::Query;

const MAX_RESTARTS: usize = 4;
const CATCH_UP: Duration = Duration::from_secs(1);

/// What to read.
#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    Sql(&'a Query, &'a [ScalarValue]),
    Scan(&'a ScanRequest),
}

impl Client {
    pub(super) async fn run(&self, source: Source<'_>) -> Result<Rows> {
        let settings = self.current();
        self.restarting(&settings, || self.attempt(source, &settings))
            .await
    }

    pub(super) async fn schema_of(&self, source: Source<'_>) -> Result<SchemaRef> {
        let settings = self.current();
        let attempt = || async {
            let (plan, question) = self.plan(source, &settings).await?;
            let (plans, _) = self.plans(plan, question, &settings);
            Ok(Arc::clone(plans.analyzed(&settings)?.schema().inner()))
        };
        self.restarting(&settings, attempt).await
    }

    /// What follows from a plan, perhaps made for an earlier query, and its key if it has one.
    pub(super) fn plans(
        &self,
        plan: LogicalPlan,
        question: Question,
        settings: &Settings,
    ) -> (Arc<Plans>, Option<Key>) {
        let key = Key::of(question, &plan, settings).ok();
        (self.root.plans.plans(key.as_ref(), plan), key)
    }

    /// Makes attempts, each with its own pins, until one is not undone by a changed file or a
    /// lost node.
    pub(super) async fn restarting<T, F: Future<Output = Result<T>>>(
        &self,
        settings: &Settings,
        attempt: impl Fn() -> F,
    ) -> Result<T> {
        let mut max_staleness = settings.max_staleness();
        let mut restarts = 0;
        loop {
            let known = self.chunks().control().state().layout_version;
            let pins = Pins::new(max_staleness);
            let outcome = AssertUnwindSafe(pins.scope(Box::pin(attempt())))
                .catch_unwind()
                .await;
            let error = match outcome {
                Ok(Ok(done)) => return Ok(done),
                Ok(Err(error)) => error,
                Err(panic) => SqlError::panicked(&*panic),
            };
            if restarts == MAX_RESTARTS {
                return Err(error);
            } else if error.is_change() || matches!(error.find(), Some(Error::NodeFailed { .. })) {
                max_staleness = Duration::ZERO;
            } else if error.kind() != ErrorKind::NotFound || !self.learns_beyond(known).await {
                return Err(error);
            }
            tracing::debug!(%error, "restarting a query");
            restarts += 1;
        }
    }

    /// Whether the cluster's tables have changed since `known`: another node may just have
    /// created the one that is missing.
    async fn learns_beyond(&self, known: LayoutVersion) -> bool {
        let control = self.chunks().control();
        if control.state().outage.is_none() {
            let _ = tokio::time::timeout(CATCH_UP, control.sync()).await;
        }
        control.state().layout_version > known
    }

    async fn attempt(&self, source: Source<'_>, settings: &Settings) -> Result<Rows> {
        let (plan, question) = self.plan(source, settings).await?;
        let results = &self.root.results;
        let rows = match plan {
            LogicalPlan::Dml(insert) => return self.insert(insert, settings).await,
            LogicalPlan::Copy(copy) => return self.copy(copy, settings).await,
            LogicalPlan::Analyze(ref analyze) => {
                let note = results.explain(question, &analyze.input, settings)?;
                let rows = rows_of(plan, settings).await?;
                note.append_to(rows)?
            }
            _ => match self.plans(plan, question, settings) {
                (plans, Some(key)) if results.is_on(settings) => {
                    self.through_results(key, &plans, settings).await?
                }
                (plans, _) => start(plans.runnable(settings).await?, settings),
            },
        };
        rows.started().await
    }

    async fn plan<'a>(
        &self,
        source: Source<'a>,
        settings: &Settings,
    ) -> Result<(LogicalPlan, Question<'a>)> {
        match source {
            Source::Sql(query, parameters) => {
                let (plan, views) = self.plan_query(query, settings).await?;
                let question = Question {
                    text: Arc::clone(&query.identity),
                    parameters,
                    views,
                };
                Ok((plan::bind(plan, query, parameters)?, question))
            }
            Source::Scan(request) => {
                let question = Question {
                    text: request.identity().into(),
                    parameters: &[],
                    views: Vec::new(),
                };
                Ok((self.plan_scan(request, settings).await?, question))
            }
        }
    }

    /// The plan of a statement, with the definitions of the views that went into it.
    pub(super) async fn plan_query(
        &self,
        query: &Query,
        settings: &Settings,
    ) -> Result<(LogicalPlan, Vec<String>)> {
        let planner = self.planner(settings)?;
        let plan = planner.query(query, settings.state()).await?;
        Ok((plan, planner.definitions()))
    }

    pub(super) fn planner(&self, settings: &Settings) -> Result<Planner> {
        let for_views = self.root.variants.for_views(settings)?;
        let limits = self.root.limits.clone();
        let planner = Planner::new(Arc::clone(for_views.state()), limits);
        Ok(planner.with_paths(Arc::new(self.clone())))
    }

    async fn through_results(&self, key: Key, plans: &Plans, settings: &Settings) -> Result<Rows> {
        let results = &self.root.results;
        if let Some(rows) = results.replay(&key, settings.result_ttl()).await? {
            return Ok(rows);
        }
        let plan = plans.optimized(settings)?;
        let shape = Shape::of(plan);
        if let Some(shape) = &shape
            && let Some(rows) = results.narrow(&key, shape, plan, settings)
        {
            return Ok(rows);
        }
        let rows = start(plans.runnable(settings).await?, settings);
        results
            .record(key, shape, settings.result_ttl(), rows)
            .await
    }
}

/// The rows of a plan, past the result cache.
pub(super) async fn rows_of(plan: LogicalPlan, settings: &Settings) -> Result<Rows> {
    let plan = settings.optimize(plan)?;
    Ok(start(settings.physical(&plan).await?, settings))
}

/// No work is done until the rows are polled.
pub(super) fn start(plan: impl Into<Runnable>, settings: &Settings) -> Rows {
    let Runnable { plan, lease } = plan.into();
    let (schema, task) = (plan.schema(), settings.task());
    let batches = stream::once(async move { execute_stream(plan, task) }).try_flatten();
    let leased = move |error| {
        let _held_to_the_end = &lease;
        SqlError::from(error)
    };
    Rows::new(schema, batches.map_err(leased))
}
