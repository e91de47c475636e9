//! A session's settings, and the DataFusion state that follows from them.
//!
//! Copying a `SessionState` or making a `TaskContext` copies every function's name. So both are
//! made once for each distinct list of settings, and shared by the sessions that have it.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use arrow::array::timezone::Tz;
use chrono::{DateTime, Utc};
use datafusion::common::alias::AliasGenerator;
use datafusion::common::config::{ConfigEntry, ConfigOptions};
use datafusion::execution::{FunctionRegistry, SessionState, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::OptimizerConfig;
use datafusion::physical_plan::ExecutionPlan;
use lru::LruCache;
use parking_lot::Mutex;

use super::{Access, Result, SqlError};
use crate::HangarOptions;

const TIME_ZONE: &str = "datafusion.execution.time_zone";
const MAX_VALUE_BYTES: usize = 1024;
const KEPT_VARIANTS: NonZeroUsize = NonZeroUsize::new(64).unwrap();

/// Settings whose value sizes an allocation or a loop: the range, and whether a read-only
/// session may change it.
const BOUNDED: [(&str, usize, usize, bool); 5] = [
    ("datafusion.execution.batch_size", 64, 1 << 20, true),
    ("datafusion.execution.target_partitions", 1, 256, true),
    ("datafusion.execution.planning_concurrency", 1, 256, false),
    ("datafusion.optimizer.max_passes", 1, 16, false),
    (
        "datafusion.explain.tree_maximum_render_width",
        0,
        4096,
        true,
    ),
];

type Changes = Vec<(String, String)>;

/// One unchanging list of settings.
pub(crate) struct Settings {
    changes: Changes,
    state: Arc<SessionState>,
    task: Arc<TaskContext>,
    hangar: HangarOptions,
    identity: Arc<str>,
}

impl Settings {
    fn new(mut state: SessionState, changes: Changes) -> Result<Self> {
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
        let query = OneQuery {
            state: &self.state,
            start: Utc::now(),
            aliases: Arc::default(),
        };
        Ok(self
            .state
            .optimizer()
            .optimize(self.analyze(plan)?, &query, |_, _| {})?)
    }

    /// The physical plan of a plan that has been optimized.
    pub async fn physical(&self, optimized: &LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
        let planner = self.state.query_planner();
        Ok(planner
            .create_physical_plan(optimized, &*self.state)
            .await?)
    }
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

/// A root session's first settings, and the recent variations on them.
pub(super) struct Variants {
    first: Arc<Settings>,
    recent: Mutex<LruCache<Changes, Arc<Settings>>>,
}

impl Variants {
    pub fn new(state: SessionState) -> Result<Self> {
        Ok(Self {
            first: Arc::new(Settings::new(state, Vec::new())?),
            recent: Mutex::new(LruCache::new(KEPT_VARIANTS)),
        })
    }

    pub fn first(&self) -> &Arc<Settings> {
        &self.first
    }

    pub fn set(
        &self,
        from: &Settings,
        name: &str,
        value: &str,
        access: Access,
    ) -> Result<Arc<Settings>> {
        let name = full_name(name);
        check(&name, value, access)?;
        let mut changes = without(from, |changed| changed == name);
        changes.push((name, value.to_owned()));
        self.get(changes)
    }

    pub fn reset(&self, from: &Settings, name: &str) -> Result<Arc<Settings>> {
        if name.eq_ignore_ascii_case("all") {
            return self.get(Vec::new());
        }
        let name = from.entry(name)?.key;
        self.get(without(from, |changed| changed == name))
    }

    /// `from` without the settings that would change what the text of a view means.
    pub fn for_views(&self, from: &Settings) -> Result<Arc<Settings>> {
        self.get(without(from, |name| {
            name.starts_with("datafusion.sql_parser.") || name.starts_with("datafusion.catalog.")
        }))
    }

    fn get(&self, changes: Changes) -> Result<Arc<Settings>> {
        if changes.is_empty() {
            return Ok(Arc::clone(&self.first));
        }
        if let Some(settings) = self.recent.lock().get(&changes) {
            return Ok(Arc::clone(settings));
        }
        let state = SessionState::clone(&self.first.state);
        let settings = Arc::new(Settings::new(state, changes.clone())?);
        self.recent.lock().put(changes, Arc::clone(&settings));
        Ok(settings)
    }
}

fn without(from: &Settings, unwanted: impl Fn(&str) -> bool) -> Changes {
    from.changes
        .iter()
        .filter(|(name, _)| !unwanted(name))
        .cloned()
        .collect()
}

fn full_name(name: &str) -> String {
    match name.to_lowercase() {
        short if matches!(short.as_str(), "timezone" | "time.zone" | "time_zone") => {
            TIME_ZONE.to_owned()
        }
        name => name,
    }
}

fn is_freshness(name: &str) -> bool {
    matches!(name, "hangar.max_staleness" | "hangar.result_ttl")
}

/// Refuses a change that could harm the process or its other sessions.
fn check(name: &str, value: &str, access: Access) -> Result<()> {
    let under = |prefix: &str| name.starts_with(prefix);
    let picks_schema = under("datafusion.catalog.default_");
    if under("datafusion.runtime.")
        || under("datafusion.sql_parser.recursion_limit")
        || (under("datafusion.catalog.") && !picks_schema)
    {
        return Err(SqlError::denied(format!(
            "{name} is fixed when the node starts"
        )));
    }
    if name.len().max(value.len()) > MAX_VALUE_BYTES {
        return Err(SqlError::limit(format!(
            "a setting's name and value may each have at most {MAX_VALUE_BYTES} bytes"
        )));
    }
    let bounded = BOUNDED.iter().find(|(bounded, ..)| name == *bounded);
    let is_switch = value.to_lowercase().parse::<bool>().is_ok()
        && (under("datafusion.optimizer.") || under("datafusion.execution."));
    let harmless = is_freshness(name)
        || is_switch
        || picks_schema
        || name == TIME_ZONE
        || bounded.is_some_and(|(.., open)| *open)
        || [
            "datafusion.explain.",
            "datafusion.format.",
            "datafusion.sql_parser.",
        ]
        .into_iter()
        .any(under);
    // An unknown `hangar.` name is left for the error that lists the known ones.
    if access == Access::ReadOnly && !harmless && !under("hangar.") {
        return Err(SqlError::denied(format!(
            "this session is read-only, and cannot set {name}"
        )));
    }
    if let Some((_, least, most, _)) = bounded
        && !value
            .parse()
            .is_ok_and(|number: usize| (*least..=*most).contains(&number))
    {
        return Err(SqlError::invalid(format!(
            "{name} takes a number from {least} to {most}, not {value:?}"
        )));
    }
    if name == TIME_ZONE && value.parse::<Tz>().is_err() {
        return Err(SqlError::invalid(format!(
            "{value:?} is not a time zone: write a name such as Europe/Paris, or +02:00"
        )));
    }
    Ok(())
}
