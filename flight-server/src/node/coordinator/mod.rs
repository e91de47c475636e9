//! The elected node's loop: when layouts, files, members or measured sizes change, plan again.

mod catalog;
mod heat;
mod members;
mod planning;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use hangar_cluster::{
    ClusterError, ClusterState, LayoutVersion, Leadership, Membership, NodeStatus, Review,
};
use hangar_datafusion::Hangar;
use hangar_planner::{Node, Workload};
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

use self::catalog::Catalog;
use self::heat::Heat;
use self::members::Members;
use self::planning::Measurements;
use super::{NodeConfig, blocking};

const RETRY: Duration = Duration::from_millis(500);

/// Each plan that measured sizes cause builds more splits to measure. They converge sooner.
const MAX_CORRECTIONS: u32 = 4;

pub(super) struct Coordinator {
    hangar: Hangar,
    membership: Arc<Membership>,
    grace: Duration,
    refresh_interval: Duration,
    heat_interval: Option<Duration>,
}

impl Coordinator {
    pub fn new(hangar: &Hangar, membership: &Arc<Membership>, config: &NodeConfig) -> Self {
        Self {
            hangar: hangar.clone(),
            membership: Arc::clone(membership),
            // An embedded node has no peer to wait for, whatever its stored plan names.
            grace: config.cluster().map_or(Duration::ZERO, |_| config.grace),
            refresh_interval: config.refresh_interval,
            heat_interval: config.heat_interval,
        }
    }

    /// Stands for election until `stop`, and then hands the lead on.
    pub async fn run(self, stop: CancellationToken) {
        while let Some(Ok(leadership)) = stop.run_until_cancelled(self.membership.lead()).await {
            tracing::debug!("this node is now the coordinator");
            tokio::select! {
                () = leadership.lost() => {}
                () = Term::serve(&self, &leadership) => {}
                () = stop.cancelled() => return drop(leadership.resign().await),
            }
        }
    }
}

/// What the last plan was made from, but for measured sizes.
#[derive(PartialEq)]
struct Inputs {
    layout_version: LayoutVersion,
    descriptions: u64,
    members: Vec<Node>,
}

/// All that a coordinator remembers. The next one starts from the control plane alone.
struct Term<'a> {
    coordinator: &'a Coordinator,
    leadership: &'a Leadership,
    catalog: Catalog,
    members: Members,
    measurements: Measurements,
    planned: Option<Inputs>,
    corrections: u32,
    correction: f64,
    /// The tables listed again at this epoch because a builder found a file changed.
    relisted: HashMap<String, LayoutVersion>,
    heat: Heat,
    /// The workload when the layouts last changed. Balancing by the latest would never rest.
    planning_heat: Arc<Workload>,
    next_heat_round: Option<Instant>,
}

impl<'a> Term<'a> {
    async fn serve(coordinator: &'a Coordinator, leadership: &'a Leadership) {
        let control = coordinator.hangar.control();
        let workload = control.workload().await.unwrap_or_default();
        let mut term = Self {
            coordinator,
            leadership,
            catalog: Catalog::new(&coordinator.hangar, coordinator.refresh_interval),
            members: Members::new(coordinator.grace),
            measurements: Measurements::default(),
            planned: None,
            corrections: 0,
            correction: 1.0,
            relisted: HashMap::new(),
            heat: Heat::new(workload, &control.state()),
            planning_heat: Arc::default(),
            next_heat_round: Some(Instant::now() + coordinator.heat_interval.unwrap_or_default()),
        };
        let mut states = control.watch();
        loop {
            let state = Arc::clone(&states.borrow_and_update());
            let now = Instant::now();
            if let Err(error) = term.step(&state, now).await {
                tracing::warn!(%error, "the coordinator will try again");
                sleep(RETRY).await;
                continue;
            }
            let timers = [
                term.catalog.next_change(now),
                term.members.next_change(now),
                term.next_heat_round.filter(|&round| round > now),
            ];
            let timer = timers.into_iter().flatten().min();
            tokio::select! {
                _ = states.changed() => {}
                () = term.catalog.finish_one() => {}
                () = sleep_until(timer.unwrap_or(now)), if timer.is_some() => {}
            }
        }
    }

    async fn step(&mut self, state: &Arc<ClusterState>, now: Instant) -> anyhow::Result<()> {
        self.relist_outdated(state);
        self.catalog.follow(state, &self.heat.hot, now);
        let members = self.members.at(state, now);
        if state.outage.is_some() || self.catalog.is_worth_waiting_for(now) {
            return Ok(());
        }
        let inputs = Inputs {
            layout_version: state.layout_version,
            descriptions: self.catalog.generation,
            members,
        };
        let mut review = Review::default();
        review.layout_version = state.layout_version;
        review.listing = self.catalog.listing();
        review.unreadable = self.catalog.unreadable();

        let changed = self.planned.as_ref() != Some(&inputs);
        if changed || self.corrections < MAX_CORRECTIONS && self.measurements.are_behind(state) {
            let last = self.planned.take().map(|last| last.layout_version);
            if last != Some(state.layout_version) {
                self.planning_heat = Arc::new(self.heat.workload.clone());
            }
            let published = self.plan(state, &inputs.members, &review).await?;
            self.planned = Some(inputs);
            self.corrections = if changed {
                0
            } else {
                self.corrections + u32::from(published)
            };
            if published {
                return Ok(());
            }
        }
        review.settled = is_built(state).then(|| state.plan.cache_version());
        if review != *state.review {
            self.leadership.publish_review(&review).await?;
        }
        if self.next_heat_round.is_some_and(|round| round <= now) {
            self.next_heat_round = self.coordinator.heat_interval.map(|it| now + it);
            self.heat_round(state).await?;
        }
        Ok(())
    }

    /// True if it published a new plan.
    async fn plan(
        &mut self,
        state: &Arc<ClusterState>,
        members: &[Node],
        review: &Review,
    ) -> anyhow::Result<bool> {
        let (state, members) = (Arc::clone(state), members.to_vec());
        let (tables, heat) = (self.catalog.described(), Arc::clone(&self.planning_heat));
        let mut measurements = std::mem::take(&mut self.measurements);
        let planning = blocking(move || {
            let planned = planning::plan(&state, &tables, &members, &heat, &mut measurements);
            let planned = planned.map(|it| (planning::differs(&state.plan, &it.plan), it));
            (planned, measurements)
        });
        let planned;
        (planned, self.measurements) = planning.await;
        let (differs, planned) = planned?;
        self.correction = planned.correction;
        if differs {
            let splits = planned.plan.assignments().len();
            let version = self.leadership.publish_plan(planned.plan, review).await?;
            tracing::debug!(%version, splits, "published a plan");
        }
        Ok(differs)
    }

    /// Only once for each change of the table, or a file that is rewritten without pause would
    /// keep a `CACHE TABLE` from ever returning.
    fn relist_outdated(&mut self, state: &ClusterState) {
        let epoch = |name: &str| state.epochs.get(name).map(|epoch| epoch.changed);
        self.relisted.retain(|name, at| epoch(name) == Some(*at));
        let nodes = state.nodes.values();
        let current = nodes.filter(|node| node.cache_version == state.plan.cache_version());
        let builds = current.flat_map(|node| &node.builds);
        let outdated = builds.filter(|(_, build)| build.outdated > 0);
        for name in outdated.map(|(name, _)| name).collect::<BTreeSet<_>>() {
            if epoch(name).is_some_and(|at| self.relisted.insert(name.clone(), at).is_none()) {
                self.catalog.invalidate(name);
            }
        }
    }

    /// With the heat loop off there is one round, which withdraws the rules that it left.
    async fn heat_round(&mut self, state: &Arc<ClusterState>) -> Result<(), ClusterError> {
        let changes = if self.coordinator.heat_interval.is_some() {
            let reads = self.leadership.take_heat().await?;
            let was_empty = self.heat.workload.is_empty();
            self.heat.absorb(&reads, state);
            self.catalog.follow(state, &self.heat.hot, Instant::now());
            let workload = self.heat.workload.clone();
            if !reads.is_empty() || !was_empty && workload.is_empty() {
                self.leadership.store_workload(workload.clone()).await?;
            }
            let (state, tables) = (Arc::clone(state), self.catalog.described());
            let correction = self.correction;
            blocking(move || heat::propose(&state, &tables, &workload, correction)).await
        } else {
            let layouts = state.layouts.iter();
            let heated = layouts.filter(|(_, layout)| !heat::heat_rules(Some(layout)).is_empty());
            heated.map(|(name, _)| (name.clone(), Vec::new())).collect()
        };
        for (table, rules) in changes {
            let latest = self.coordinator.hangar.control().state();
            if latest.epochs.get(&table) == state.epochs.get(&table) {
                let replace = |layout: &mut _| heat::replace_heat_rules(layout, &rules);
                let version = self.leadership.update_layout(&table, replace).await?;
                tracing::info!(?table, %version, "changed a layout to follow the workload");
            }
        }
        Ok(())
    }
}

/// Whether every serving node has done what it can of the plan, and so has reported its sizes.
fn is_built(state: &ClusterState) -> bool {
    state.nodes.values().all(|node| match node.status {
        NodeStatus::Draining => true,
        NodeStatus::Busy => false,
        NodeStatus::Ready => node.cache_version == state.plan.cache_version(),
    })
}
