//! A session's settings, and the DataFusion state that follows from them.
//!
//! Copying a `SessionState` or making a `TaskContext` copies every function's name. So both are
//! made once for each distinct list of settings, and shared by the sessions that have it.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use chrono::{DateTime, Utc};
use datafusion::common::alias::AliasGenerator;
use datafusion::common::config::{ConfigEntry, ConfigOptions};
use datafusion::execution::{FunctionRegistry, SessionState, SessionStateBuilder, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::OptimizerConfig;

use super::Plan;
use super::options::HangarOptions;
use super::sql_error::{Result, SqlError};

pub(crate) const TIME_ZONE: &str = "datafusion.execution.time_zone";

pub(crate) type Changes = Vec<(String, String)>;

/// One unchanging list of settings.
pub(crate) struct Settings {
    changes: Changes,
    state: Arc<SessionState>,
    unfinishing: OnceLock<SessionState>,
    task: Arc<TaskContext>,
    hangar: HangarOptions,
    identity: Arc<str>,
}

impl Settings {
    pub fn new(mut state: SessionState, changes: Changes) -> Result<Self> {
        for (name, value) in &changes {
            state.config_mut().options_mut().set(name, value)?;
        }
        if !changes.is_empty() {
            // Functions such as `now` hold a copy of the time zone.
            let functions = state.scalar_functions().values();
            let updated: Vec<_> = functions
                .filter_map(|function| function.inner().with_updated_config(state.config_options()))
                .collect();
            for function in updated {
                state.register_udf(Arc::new(function))?;
            }
        }
        state.mark_start_execution();
        // Many queries share this state, so a time in it would be wrong for all but the first.
        state.execution_props_mut().query_execution_start_time = None;
        let answers: Vec<_> = changes
            .iter()
            .filter(|(name, _)| !is_freshness(name))
            .collect();
        Ok(Self {
            identity: format!("{answers:?}").into(),
            hangar: HangarOptions::of(state.config_options()),
            task: state.task_ctx(),
            state: Arc::new(state),
            unfinishing: OnceLock::new(),
            changes,
        })
    }

    pub fn changes(&self) -> &[(String, String)] {
        &self.changes
    }

    pub fn state(&self) -> &Arc<SessionState> {
        &self.state
    }

    /// A copy of the state in which `now()` has a value.
    pub fn state_now(&self) -> SessionState {
        let mut state = SessionState::clone(&self.state);
        state.mark_start_execution();
        state
    }

    pub fn options(&self) -> &ConfigOptions {
        self.state.config_options()
    }

    pub fn task(&self) -> Arc<TaskContext> {
        Arc::clone(&self.task)
    }

    pub fn max_staleness(&self) -> Duration {
        self.hangar.max_staleness
    }

    pub fn result_ttl(&self) -> Duration {
        self.hangar.result_ttl
    }

    /// Every change that might alter an answer: all but the two that say how old it may be.
    pub fn identity(&self) -> &Arc<str> {
        &self.identity
    }

    pub fn entry(&self, name: &str) -> Result<ConfigEntry> {
        let name = full_name(name);
        let entries = self.options().entries().into_iter();
        entries
            .chain(self.state.runtime_env().config_entries())
            .find(|entry| entry.key == name)
            .ok_or_else(|| {
                SqlError::invalid(format!("there is no setting {name:?}; SHOW ALL lists them"))
            })
    }

    pub fn analyze(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        Ok(self
            .state
            .analyzer()
            .execute_and_check(plan, self.options(), |_, _| {})?)
    }

    pub fn optimize(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        if matches!(plan, LogicalPlan::Explain(_)) {
            return Ok(self.state_now().optimize(&plan)?);
        }
        self.optimize_analyzed(self.analyze(plan)?)
    }

    pub fn optimize_analyzed(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let query = OneQuery {
            state: &self.state,
            start: Utc::now(),
            aliases: Arc::default(),
        };
        Ok(self.state.optimizer().optimize(plan, &query, |_, _| {})?)
    }

    /// The physical plan of a plan that has been optimized.
    pub async fn physical(&self, optimized: &LogicalPlan) -> Result<Plan> {
        physical(&self.state, optimized).await
    }

    /// The same without the last rule, which ties a plan to one run.
    pub async fn unfinished_physical(&self, optimized: &LogicalPlan) -> Result<Plan> {
        let state = self.unfinishing.get_or_init(|| {
            let mut rules = self.state.physical_optimizers().to_vec();
            rules.pop();
            let builder = SessionStateBuilder::new_from_existing(SessionState::clone(&self.state));
            builder.with_physical_optimizer_rules(rules).build()
        });
        physical(state, optimized).await
    }

    /// Applies that rule.
    pub fn finish(&self, unfinished: Plan) -> Result<Plan> {
        match self.state.physical_optimizers().last() {
            Some(rule) => Ok(rule.optimize(unfinished, self.options())?),
            None => Ok(unfinished),
        }
    }
}

async fn physical(state: &SessionState, optimized: &LogicalPlan) -> Result<Plan> {
    Ok(state
        .query_planner()
        .create_physical_plan(optimized, state)
        .await?)
}

/// The part of the optimizer's state that queries cannot share.
struct OneQuery<'a> {
    state: &'a SessionState,
    start: DateTime<Utc>,
    aliases: Arc<AliasGenerator>,
}

impl OptimizerConfig for OneQuery<'_> {
    fn query_execution_start_time(&self) -> Option<DateTime<Utc>> {
        Some(self.start)
    }

    fn alias_generator(&self) -> &Arc<AliasGenerator> {
        &self.aliases
    }

    fn options(&self) -> Arc<ConfigOptions> {
        Arc::clone(self.state.config_options())
    }

    fn function_registry(&self) -> Option<&dyn FunctionRegistry> {
        Some(self.state)
    }
}

pub(crate) fn full_name(name: &str) -> String {
    match name.to_lowercase() {
        short if matches!(short.as_str(), "timezone" | "time.zone" | "time_zone") => {
            TIME_ZONE.to_owned()
        }
        name => name,
    }
}

/// Whether the setting only says how old an answer may be.
pub(crate) fn is_freshness(name: &str) -> bool {
    matches!(name, "hangar.max_staleness" | "hangar.result_ttl")
}
