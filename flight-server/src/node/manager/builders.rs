//! A bounded number of builds, shared fairly among the tables.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use hangar_datafusion::{Error, Hangar, HangarTable};
use hangar_origin::OriginError;
use hangar_planner::Assignment;
use hangar_store::Store;
use tokio::task::{Id, JoinSet};

use super::share::{Held, Outcome, Share, SplitId};

pub(super) type Shares = BTreeMap<Arc<str>, Share>;

pub(super) struct Builders {
    hangar: Hangar,
    store: Store,
    limit: usize,
    tasks: JoinSet<Outcome>,
    building: HashMap<Id, (Arc<str>, SplitId)>,
    last_served: Arc<str>,
}

impl Builders {
    pub fn new(hangar: &Hangar, store: &Store, limit: usize) -> Self {
        Self {
            hangar: hangar.clone(),
            store: store.clone(),
            limit,
            tasks: JoinSet::new(),
            building: HashMap::new(),
            last_served: Arc::default(),
        }
    }

    /// Gives each free builder a split of the next table in turn that is `opened` and has one.
    pub fn dispatch(
        &mut self,
        shares: &mut Shares,
        opened: impl Fn(&str) -> Option<Arc<HangarTable>>,
    ) {
        while self.tasks.len() < self.limit {
            let waiting = shares
                .iter_mut()
                .filter(|(_, share)| share.queued().next().is_some());
            let next = waiting
                .filter_map(|(name, share)| Some((name, share, opened(name)?)))
                .min_by_key(|(name, ..)| **name <= self.last_served);
            let Some((name, share, table)) = next else {
                return;
            };
            self.last_served = name.clone();
            share.start_next(|assignment| {
                let (hangar, store) = (self.hangar.clone(), self.store.clone());
                let task = self
                    .tasks
                    .spawn(build(hangar, store, table, assignment.clone()));
                let split = (name.clone(), SplitId::of(assignment));
                self.building.insert(task.id(), split);
                task
            });
        }
    }

    /// Waits for a build to end, and records how. True if that left its table with nothing to do.
    pub async fn finish_one(&mut self, shares: &mut Shares) -> bool {
        let (task, outcome) = match self.tasks.join_next_with_id().await {
            Some(Ok(ended)) => ended,
            Some(Err(error)) => (error.id(), Outcome::Failed(error.to_string())),
            None => std::future::pending().await,
        };
        let Some((table, split)) = self.building.remove(&task) else {
            return false;
        };
        shares.get_mut(&table).is_some_and(|share| {
            share.finish(&split, task, outcome);
            share.is_idle()
        })
    }
}

/// The bytes that planned chunks can still take, by evicting those kept on read.
pub(super) fn room(store: &Store) -> u64 {
    let usage = store.usage();
    let evictable = usage.memory.on_read_bytes + usage.disk.on_read_bytes;
    let taken = usage.used_bytes().saturating_sub(evictable);
    usage.capacity_bytes().saturating_sub(taken)
}

async fn build(hangar: Hangar, store: Store, table: Arc<HangarTable>, of: Assignment) -> Outcome {
    let split = match table
        .open_split(&of.file, &of.file_version, of.row_group)
        .await
    {
        Ok(Some(split)) => split,
        Ok(None) => return Outcome::Outdated,
        Err(error) => return Outcome::Failed(error.to_string()),
    };
    match hangar.build(&table, &split, &of.columns[..]).await {
        Ok(built) => {
            let held = Held {
                chunks: built.chunks as u64,
                bytes: built.bytes,
            };
            match built.refused {
                Some(why) => Outcome::Unfit(held, why, room(&store)),
                None => Outcome::Built(held),
            }
        }
        Err(Error::Origin(OriginError::Changed { .. } | OriginError::NotFound { .. })) => {
            Outcome::Outdated
        }
        Err(error) => Outcome::Failed(error.to_string()),
    }
}
