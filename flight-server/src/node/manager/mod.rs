//! Makes the store match the plan, and says how far it is.
//!
//! The manager compares the latest state with the one it last acted on, so no version is lost:
//! at most it is overtaken. Every comparison starts from what the store really holds.

mod builders;
mod fate;
mod share;
mod status;
mod survey;
mod tidy;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use hangar_cluster::{ClusterState, Membership, NodeId};
use hangar_datafusion::Hangar;
use hangar_origin::Origins;
use hangar_origin::seam::has_log;
use hangar_planner::Assignment;
use hangar_store::Store;
use tokio::sync::watch;
use tokio::time::{Instant, MissedTickBehavior};

use self::builders::{Builders, Shares};
use self::fate::{Circumstances, Taker};
use self::status::Status;
use self::survey::Surveys;
use super::{NodeConfig, blocking};

/// How often progress is reported and retries are due. Finishing a table is reported at once.
const TICK: Duration = Duration::from_millis(200);

pub(super) struct Manager {
    id: NodeId,
    store: Store,
    status: Status,
    states: watch::Receiver<Arc<ClusterState>>,
    /// The state that the shares were last reconciled with.
    state: Arc<ClusterState>,
    shares: Shares,
    builders: Builders,
    surveys: Surveys,
    awaited: BTreeSet<Taker>,
    expected: HashSet<Arc<str>>,
    origins: Origins,
    /// Whether the control plane would remember a table from before this run.
    is_durable: bool,
    /// The store's planned bytes and damage count when it was last reconciled.
    audited: (u64, u64),
    refresh_interval: Duration,
}

impl Manager {
    /// Classes the adopted chunks by the current plan before any query can evict one.
    pub async fn start(
        id: &NodeId,
        hangar: &Hangar,
        store: &Store,
        membership: &Arc<Membership>,
        config: &NodeConfig,
    ) -> Self {
        let mut manager = Self {
            id: id.clone(),
            store: store.clone(),
            status: Status::new(membership),
            states: hangar.control().watch(),
            state: Arc::default(),
            shares: Shares::new(),
            builders: Builders::new(hangar, store, config.builders),
            surveys: Surveys::new(hangar, store),
            awaited: BTreeSet::new(),
            expected: tables_held(store).await,
            origins: hangar.origins().clone(),
            is_durable: !matches!(config.control, super::Control::Embedded(None)),
            audited: (0, 0),
            refresh_interval: config.refresh_interval,
        };
        manager.reconcile(true).await;
        manager.report();
        manager
    }

    pub async fn run(mut self) {
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut refreshed = Instant::now();
        loop {
            let opened = |name: &str| Some(self.surveys.opened.get(name)?.table.clone());
            self.builders.dispatch(&mut self.shares, opened);
            let (stale, news) = tokio::select! {
                changed = self.states.changed() => match changed {
                    Ok(()) => (self.is_behind(), !self.awaited.is_empty()),
                    Err(_) => return,
                },
                idle = self.builders.finish_one(&mut self.shares) => (false, idle),
                (table, result) = self.surveys.finish_one() => (self.surveyed(&table, result), true),
                now = ticks.tick() => {
                    let refresh = now >= refreshed + self.refresh_interval;
                    if refresh {
                        refreshed = now;
                    }
                    let dropped = refresh && self.refresh().await;
                    self.retry(now);
                    (dropped || self.needs_audit(), true)
                }
            };
            if stale {
                self.reconcile(false).await;
            }
            if stale || news {
                self.report();
            }
        }
    }

    fn is_behind(&self) -> bool {
        let latest = Arc::clone(&self.states.borrow());
        !Arc::ptr_eq(&latest.plan, &self.state.plan)
            || latest.layout_version != self.state.layout_version
            || self.awaited.iter().any(|it| fate::has_built(&latest, it))
    }

    /// Chunks can be lost to damage, and a cancelled build can still leave some behind.
    fn needs_audit(&self) -> bool {
        let (planned, damaged) = self.fingerprint();
        let idle = self.shares.values().all(|share| share.is_idle());
        damaged != self.audited.1 || idle && planned != self.audited.0
    }

    fn fingerprint(&self) -> (u64, u64) {
        let usage = self.store.usage();
        let planned = usage.memory.planned_bytes + usage.disk.planned_bytes;
        (planned, self.store.counters().damaged)
    }

    /// Tidies the store for the latest state, and queues what it lacks.
    async fn reconcile(&mut self, adopting: bool) {
        let state = Arc::clone(&self.states.borrow_and_update());
        let last = std::mem::replace(&mut self.state, Arc::clone(&state));
        self.expected
            .retain(|name| !state.tables.contains_key(&**name));
        let mut known = Circumstances {
            expected: self.expected.clone(),
            origins: self.origins.clone(),
            adopting,
            ..Circumstances::default()
        };
        for name in last
            .epochs
            .keys()
            .filter(|it| !state.epochs.contains_key(*it))
        {
            self.surveys.forget(name);
        }
        let mut changed = HashSet::new();
        for (name, epoch) in state.epochs.iter() {
            let before = last.epochs.get(name).copied().unwrap_or_default();
            if let Some(at) = epoch.uncached.filter(|_| epoch.uncached != before.uncached) {
                // Another node's clock is trusted only for what happened while this one was down.
                let at = if adopting { at } else { SystemTime::now() };
                known.uncached.insert(name.clone(), at);
            }
            if epoch.changed != before.changed {
                self.surveys.forget(name);
                changed.insert(Arc::<str>::from(name.as_str()));
            }
        }
        let opened = self.surveys.opened.iter();
        known.types = opened
            .map(|(name, it)| (name.clone(), it.types.clone()))
            .collect();

        // Before tidying, so that the builds of a dropped table do not refill it.
        self.shares
            .retain(|name, _| state.layouts.contains_key(&**name));
        let (store, id, judged) = (self.store.clone(), self.id.clone(), Arc::clone(&state));
        let inventory = blocking(move || tidy::tidy(&store, &id, &judged, &known)).await;
        self.awaited = inventory.awaited;
        self.audited = (inventory.planned_bytes, self.fingerprint().1);

        for name in changed.intersection(&inventory.tables) {
            self.surveys.reopen(name);
            self.status.await_survey(name);
        }
        let new_plan = !Arc::ptr_eq(&state.plan, &last.plan);
        let mut old = std::mem::take(&mut self.shares);
        let own: Vec<_> = state.plan.on_node(&self.id).collect();
        for assignments in own.chunk_by(|a, b| a.table == b.table) {
            let name = &assignments[0].table;
            if state.layouts.contains_key(&**name) {
                let mut share = old.remove(name).unwrap_or_default();
                let none = HashMap::new();
                let held = inventory.held.get(name).unwrap_or(&none);
                let afresh = new_plan || changed.contains(name);
                share.assign(assignments.iter().copied(), held, afresh);
                // A listing that began before the plan was made may lack its newest files.
                if afresh && !self.has_opened(name, share.queued()) {
                    self.surveys.reopen(name);
                }
                self.shares.insert(name.clone(), share);
            }
        }
    }

    fn has_opened<'a>(&self, name: &str, mut splits: impl Iterator<Item = &'a Assignment>) -> bool {
        match self.surveys.opened.get(name) {
            Some(opened) => splits.all(|it| {
                let snapshot = opened.table.snapshot();
                snapshot.find_file(&it.file, &it.file_version).is_some()
                    && (it.columns.iter()).all(|name| opened.types.contains_key(&**name))
            }),
            None => self.surveys.is_under_way(name) && splits.next().is_none(),
        }
    }

    /// True if chunks that were matched by name must be checked against the column types.
    fn surveyed(&mut self, table: &str, types_are_news: Result<bool, String>) -> bool {
        let Some(share) = self.shares.get_mut(table) else {
            return false;
        };
        // The chunks of a table with a log may not have been matched by name at all.
        let opened = self.surveys.opened.get(table);
        let has_log = opened.is_some_and(|it| has_log(it.table.snapshot().format()));
        types_are_news
            .map(|news| news && (has_log || share.progress().chunks > 0))
            .unwrap_or_else(|error| {
                if !self.surveys.opened.contains_key(table) {
                    share.fail_queued(error);
                }
                false
            })
    }

    fn retry(&mut self, now: Instant) {
        let room = builders::room(&self.store);
        for (name, share) in &mut self.shares {
            share.retry(now, room);
            if !share.is_idle() && !self.surveys.opened.contains_key(name) {
                self.surveys.refresh(name, Duration::ZERO);
            }
        }
    }

    /// Looks for changed files in every table that has chunks here. True if any of those tables
    /// has been dropped: a query that outlived the drop can have kept more of it.
    async fn refresh(&mut self) -> bool {
        if self.is_durable {
            self.expected.clear();
        }
        self.surveys.sweep().await;
        let held = tables_held(&self.store).await;
        let in_use = |name: &Arc<str>| held.contains(name) || self.shares.contains_key(name);
        self.surveys.opened.retain(|name, _| in_use(name));
        let mut dropped = false;
        for name in held.iter().chain(self.shares.keys()) {
            if self.state.tables.contains_key(&**name) || self.origins.catalog_of(name).is_some() {
                self.surveys.refresh(name, self.refresh_interval / 2);
            } else {
                dropped |= !self.expected.contains(name);
            }
        }
        dropped
    }

    fn report(&mut self) {
        // A node that keeps moving splits is busy too, so that "all ready" means no spare copies.
        let latest = Arc::clone(&self.states.borrow());
        let handing_over = fate::any_building(&latest, &self.awaited)
            || self.awaited.iter().any(|it| fate::has_built(&latest, it));
        let (state, usage) = (&self.state, self.store.usage());
        self.status
            .report(state, &self.shares, &self.surveys, handing_over, usage);
    }
}

async fn tables_held(store: &Store) -> HashSet<Arc<str>> {
    let store = store.clone();
    blocking(move || {
        store
            .chunks()
            .into_iter()
            .map(|chunk| chunk.table)
            .collect()
    })
    .await
}
