//! Makes the store's classes and contents agree with the fate of each chunk.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use hangar_cluster::{ClusterState, NodeId};
use hangar_store::{Class, Store};

use super::fate::{Circumstances, Fate, Judge, Taker};
use super::share::{Held, SplitId};

/// What is left after tidying.
#[derive(Default)]
pub(super) struct Inventory {
    /// By table, what is held of each planned split.
    pub held: HashMap<Arc<str>, HashMap<SplitId, Held>>,
    /// The shares that other nodes must build before the moving chunks can go.
    pub awaited: BTreeSet<Taker>,
    /// The tables that have any chunk here.
    pub tables: HashSet<Arc<str>>,
    /// The size of the chunks that the plan puts here.
    pub planned_bytes: u64,
}

/// It blocks, for a time that grows with the store and the plan.
pub(super) fn tidy(
    store: &Store,
    node: &NodeId,
    state: &ClusterState,
    known: &Circumstances,
) -> Inventory {
    let judge = Judge::new(node, state, known);
    store.remove(|chunk| matches!(judge.fate(chunk), Fate::Remove));
    let mut inventory = Inventory::default();
    store.reclassify(|chunk| {
        inventory.tables.insert(chunk.table.clone());
        match judge.fate(chunk) {
            Fate::Planned(assignments) => {
                inventory.planned_bytes += chunk.bytes;
                for assignment in assignments {
                    let table = inventory.held.entry(assignment.table.clone()).or_default();
                    let held = table.entry(SplitId::of(assignment)).or_default();
                    held.chunks += 1;
                    held.bytes += chunk.bytes;
                }
                Class::Planned
            }
            Fate::Moving(takers) => {
                inventory.awaited.extend(takers);
                Class::OnRead
            }
            Fate::Spare => Class::OnRead,
            // A cancelled build has just inserted it. While it is planned, an audit finds it.
            Fate::Remove => chunk.class,
        }
    });
    inventory
}
