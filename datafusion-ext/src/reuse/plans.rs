//! Keeps the plans of recent queries, so that a query is planned once however often it is asked.
//!
//! A plan is found by the same [`Key`] as a result, which holds the text, the settings and the
//! version of every file. What is kept has never run. Each run takes a copy, and puts the last
//! touches to that: the choice of nodes, the runtime filters and Hangar's own operators.

use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::execution_plan::reset_plan_states;
use datafusion::physical_plan::scalar_subquery::ScalarSubqueryExec;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use lru::LruCache;
use parking_lot::Mutex;

use super::key::Key;
use crate::base::Plan;
use crate::base::settings::Settings;
use crate::base::sql_error::Result;
use crate::exec::HangarScanExec;
use crate::exec::operators::{Operator, Travel};
use crate::table::HangarTable;

/// The plans may take about this much, by a guess from the length of their text and their splits.
const BUDGET_BYTES: usize = 64 << 20;
const BYTES_PER_PLAN: usize = 64 << 10;
const BYTES_PER_LETTER: usize = 300;
const BYTES_PER_SPLIT: usize = 100;
/// A plan holds on to the listings of its tables, and rests on estimates.
const LONGEST_KEPT: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(crate) struct PlanCache(Mutex<Recent>);

struct Recent {
    plans: LruCache<Key, (Arc<Plans>, usize)>,
    bytes: usize,
}

/// The stages of one query's plan. Each is made when it is first asked for.
pub(crate) struct Plans {
    written: LogicalPlan,
    analyzed: OnceLock<LogicalPlan>,
    optimized: OnceLock<LogicalPlan>,
    physical: Mutex<Option<Physical>>,
    is_kept: bool,
    made: Instant,
}

struct Physical {
    plan: Plan,
    /// Its scans that lacked chunks to sample, each with the count of chunks that the store had taken in.
    guessed: Vec<(HangarScanExec, u64)>,
    /// Its nodes that run scalar subqueries.
    subqueries: Vec<Plan>,
    last_run: Option<Weak<()>>,
}

/// A plan for one run.
pub(crate) struct Runnable {
    pub(crate) plan: Plan,
    /// To be held until the run ends.
    pub(crate) lease: Arc<()>,
}

impl From<Plan> for Runnable {
    fn from(plan: Plan) -> Self {
        let lease = Arc::default();
        Self { plan, lease }
    }
}

impl Default for Recent {
    fn default() -> Self {
        let plans = LruCache::unbounded();
        Self { plans, bytes: 0 }
    }
}

impl PlanCache {
    /// Lets go of every plan, and so of the listings that they hold.
    pub(crate) fn clear(&self) {
        let _dropped = std::mem::take(&mut *self.0.lock());
    }

    /// The plans that follow from `written`. With no key they are not kept.
    pub(crate) fn plans(&self, key: Option<&Key>, written: LogicalPlan) -> Arc<Plans> {
        let Some(key) = key else {
            return Arc::new(Plans::new(written, false));
        };
        // They are freed after the lock.
        let mut dropped = Vec::new();
        let Recent { plans, bytes } = &mut *self.0.lock();
        let is_young = |plans: &Plans| plans.made.elapsed() < LONGEST_KEPT;
        if let Some((known, _)) = plans.get(key).filter(|(known, _)| is_young(known)) {
            return Arc::clone(known);
        }
        let size =
            BYTES_PER_PLAN + key.bytes() * BYTES_PER_LETTER + splits_of(&written) * BYTES_PER_SPLIT;
        let new = Arc::new(Plans::new(written, size <= BUDGET_BYTES / 2));
        if new.is_kept {
            *bytes += size;
            dropped.extend(plans.put(key.clone(), (Arc::clone(&new), size)));
            *bytes -= dropped.first().map_or(0, |(_, size)| *size);
        }
        while let Some((_, (oldest, size))) = plans.peek_lru()
            && (*bytes > BUDGET_BYTES || !is_young(oldest))
        {
            *bytes -= size;
            dropped.extend(plans.pop_lru().map(|(_, old)| old));
        }
        new
    }
}

impl Plans {
    fn new(written: LogicalPlan, is_kept: bool) -> Self {
        Self {
            written,
            analyzed: OnceLock::new(),
            optimized: OnceLock::new(),
            physical: Mutex::default(),
            is_kept,
            made: Instant::now(),
        }
    }

    pub(crate) fn analyzed(&self, settings: &Settings) -> Result<&LogicalPlan> {
        made_once(&self.analyzed, || settings.analyze(self.written.clone()))
    }

    pub(crate) fn optimized(&self, settings: &Settings) -> Result<&LogicalPlan> {
        made_once(&self.optimized, || match &self.written {
            LogicalPlan::Explain(_) => settings.optimize(self.written.clone()),
            _ => settings.optimize_analyzed(self.analyzed(settings)?.clone()),
        })
    }

    pub(crate) async fn runnable(&self, settings: &Settings) -> Result<Runnable> {
        let optimized = self.optimized(settings)?;
        if !self.is_kept {
            return Ok(settings.physical(optimized).await?.into());
        }
        let copy = self.physical.lock().as_mut().and_then(Physical::copy);
        let copy = match copy {
            Some(copy) => copy,
            None => {
                let plan = settings.unfinished_physical(optimized).await?;
                let mut physical = Physical::of(&plan)?;
                let copy = physical.as_mut().and_then(Physical::copy);
                *self.physical.lock() = physical.filter(|_| copy.is_some());
                copy.unwrap_or_else(|| plan.into())
            }
        };
        Ok(Runnable {
            plan: settings.finish(copy.plan)?,
            ..copy
        })
    }
}

fn made_once<T>(place: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match place.get() {
        Some(made) => Ok(made),
        None => make().map(|made| place.get_or_init(|| made)),
    }
}

impl Physical {
    /// `None` if a copy of `plan` would not start afresh.
    fn of(plan: &Plan) -> Result<Option<Self>> {
        let (mut guessed, mut subqueries, mut remembers) = (Vec::new(), Vec::new(), false);
        plan.apply(|node| {
            if let Some(scan) = node
                .downcast_ref::<HangarScanExec>()
                .filter(|it| !it.is_held_here())
            {
                guessed.push((scan.clone(), scan.chunks().inserts()));
            }
            subqueries.extend(node.is::<ScalarSubqueryExec>().then(|| Arc::clone(node)));
            remembers |= !starts_afresh(node);
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok((!remembers).then(|| Self {
            plan: Arc::clone(plan),
            guessed,
            subqueries,
            last_run: None,
        }))
    }

    fn copy(&mut self) -> Option<Runnable> {
        let could_know_more =
            (self.guessed.iter()).any(|(scan, then)| scan.chunks().inserts() != *then);
        if could_know_more || self.last_run.as_ref().is_some_and(|run| self.is_busy(run)) {
            return None;
        }
        let plan = reset_plan_states(Arc::clone(&self.plan)).ok()?;
        let lease = Arc::new(());
        self.last_run = Some(Arc::downgrade(&lease));
        Some(Runnable { plan, lease })
    }

    /// The copies of a plan share the values of its scalar subqueries, so a run must wait until the
    /// last has ended. One that was cut short may yet set a value.
    fn is_busy(&self, last_run: &Weak<()>) -> bool {
        let mut nodes = self
            .subqueries
            .iter()
            .filter_map(|it| it.downcast_ref::<ScalarSubqueryExec>());
        nodes.any(|node| {
            let mut values = node
                .subqueries()
                .iter()
                .map(|it| node.results().get(it.index));
            last_run.strong_count() > 0 || values.any(|value| value.is_none())
        })
    }
}

/// Whether it is known that a copy of `node` shares nothing with it that a run changes.
fn starts_afresh(node: &Plan) -> bool {
    if node.is::<AggregateExec>() {
        // It would go on dropping rows by the least or greatest value of an earlier run.
        return node.dynamic_expressions_produced().is_empty();
    }
    !matches!(Operator::of(&**node).travel, Travel::Never)
        || node.is::<BoundedWindowAggExec>()
        || node.is::<WindowAggExec>()
        || node.is::<ScalarSubqueryExec>()
}

fn splits_of(plan: &LogicalPlan) -> usize {
    let mut splits = 0;
    let _ = plan.apply_with_subqueries(|node| {
        if let LogicalPlan::TableScan(scan) = node
            && let Some(table) = source_as_provider(&scan.source)?.downcast_ref::<HangarTable>()
        {
            splits += table.splits().len();
        }
        Ok(TreeNodeRecursion::Continue)
    });
    splits
}
