//! What the manager tells the cluster of its progress.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use hangar_cluster::{
    ClusterState, LayoutVersion, MeasuredSizes, Membership, NodeStatus, TableBuild,
};
use hangar_store::Usage;
use tokio::time::Instant;

use super::builders::Shares;
use super::survey::Surveys;

/// How long a slow listing may delay the word that a change has been acted on.
const SURVEY_PATIENCE: Duration = Duration::from_secs(1);

/// Fills on read change the bytes in use without pause, and etcd keeps every write for a while.
const USAGE_GAP: Duration = Duration::from_secs(1);

pub(super) struct Status {
    membership: Arc<Membership>,
    /// The tables being surveyed because they changed, and since when.
    changing: HashMap<Arc<str>, Instant>,
    applied: LayoutVersion,
    builds: BTreeMap<String, TableBuild>,
    usage_reported: Instant,
}

impl Status {
    pub fn new(membership: &Arc<Membership>) -> Self {
        Self {
            membership: Arc::clone(membership),
            changing: HashMap::new(),
            applied: LayoutVersion::default(),
            builds: BTreeMap::new(),
            usage_reported: Instant::now(),
        }
    }

    /// The latest change does not count as applied until this table has been surveyed.
    pub fn await_survey(&mut self, table: &Arc<str>) {
        self.changing.insert(table.clone(), Instant::now());
    }

    pub fn report(
        &mut self,
        state: &ClusterState,
        shares: &Shares,
        surveys: &Surveys,
        handing_over: bool,
        usage: Usage,
    ) {
        self.changing
            .retain(|name, since| surveys.is_under_way(name) && since.elapsed() < SURVEY_PATIENCE);
        if self.changing.is_empty() {
            self.applied = state.layout_version;
        }
        let before = std::mem::replace(&mut self.builds, progress(shares, surveys));
        let mut finished = false;
        for (table, build) in &self.builds {
            if build.pending() == 0 && before.get(table) != Some(build) {
                finished = true;
                if let Some(error) = &build.error {
                    let splits = build.failed + build.unfit;
                    tracing::warn!(?table, splits, ?error, "planned splits are not cached");
                }
            }
        }
        if finished {
            let built: Vec<_> = shares.values().flat_map(|it| it.measured()).collect();
            self.membership.report_sizes(MeasuredSizes::new(&built));
        }

        let busy = handing_over || self.builds.values().any(|build| build.pending() > 0);
        self.membership.update(|info| {
            let last = info.clone();
            info.status = if busy {
                NodeStatus::Busy
            } else {
                NodeStatus::Ready
            };
            info.cache_version = state.plan.cache_version();
            info.layout_version = self.applied;
            info.builds.clone_from(&self.builds);
            if *info != last || self.usage_reported.elapsed() >= USAGE_GAP {
                info.used_bytes = usage.used_bytes();
                info.capacity_bytes = usage.capacity_bytes();
            }
            if *info != last {
                self.usage_reported = Instant::now();
            }
        });
    }
}

fn progress(shares: &Shares, surveys: &Surveys) -> BTreeMap<String, TableBuild> {
    let builds = shares.iter().map(|(name, share)| {
        let mut build = share.progress();
        // What was matched by name alone is not vouched for while its types are looked up.
        if !surveys.opened.contains_key(name) && surveys.is_under_way(name) && share.is_idle() {
            build.built = 0;
        }
        (name.to_string(), build)
    });
    builds.collect()
}
