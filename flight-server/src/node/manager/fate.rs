//! Decides what becomes of each chunk in the store. It does no I/O.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::SystemTime;

use arrow::datatypes::DataType;
use hangar_cluster::{ClusterState, NodeId};
use hangar_planner::{Assignment, Columns};
use hangar_store::{ChunkInfo, Class};

/// The type of each column of a table.
pub(super) type ColumnTypes = Arc<HashMap<String, DataType>>;

/// Another node's share of a table.
pub(super) type Taker = (NodeId, Arc<str>);

/// What the manager knows beside the cluster's state.
#[derive(Default)]
pub(super) struct Circumstances {
    /// Of the tables that have been opened. The others' chunks are matched by name alone.
    pub types: HashMap<Arc<str>, ColumnTypes>,
    /// Tables that lose the chunks made before a time, but for those that the plan wants here.
    pub uncached: HashMap<String, SystemTime>,
    /// Tables that an earlier run cached, and that may yet be created in this one.
    pub expected: HashSet<Arc<str>>,
    /// Whether the chunks are those of an earlier run, whose plan says nothing of this one.
    pub adopting: bool,
}

pub(super) enum Fate<'a> {
    /// The plan puts it here, for these assignments.
    Planned(Vec<&'a Assignment>),
    /// It stays, room permitting, until these nodes have built the shares that it is part of.
    Moving(Vec<Taker>),
    /// It stays, room permitting.
    Spare,
    Remove,
}

pub(super) struct Judge<'a> {
    node: &'a NodeId,
    state: &'a ClusterState,
    known: &'a Circumstances,
    /// Tables that share a file share its chunks, so this is not keyed by table.
    by_split: HashMap<(&'a str, &'a str, u32), Vec<&'a Assignment>>,
    /// By the address of the list, which many assignments share.
    column_sets: HashMap<usize, HashSet<&'a str>>,
    /// A node that has just joined or come back is about to get a share, so it gives up nothing.
    is_member: bool,
}

impl<'a> Judge<'a> {
    pub fn new(node: &'a NodeId, state: &'a ClusterState, known: &'a Circumstances) -> Self {
        let mut by_split: HashMap<_, Vec<_>> = HashMap::new();
        let mut column_sets = HashMap::new();
        for assignment in state.plan.assignments() {
            if state.layouts.contains_key(&*assignment.table) {
                let Assignment {
                    file,
                    file_version,
                    row_group,
                    columns,
                    ..
                } = assignment;
                let holders = by_split.entry((&**file, &**file_version, *row_group));
                holders.or_default().push(assignment);
                let names = || columns.iter().map(|name| &**name).collect();
                column_sets.entry(address(columns)).or_insert_with(names);
            }
        }
        let is_member = state.plan.nodes().iter().any(|it| it.id == *node);
        Self {
            node,
            state,
            known,
            by_split,
            column_sets,
            is_member: is_member && !known.adopting,
        }
    }

    pub fn fate(&self, chunk: &ChunkInfo) -> Fate<'a> {
        let file = &chunk.key.file;
        let by_split: &HashMap<(&str, &str, u32), Vec<&'a Assignment>> = &self.by_split;
        let holders = by_split.get(&(&*file.url, &*file.version, chunk.key.row_group));
        let holders = holders.into_iter().flatten().copied();
        let (here, elsewhere): (Vec<_>, Vec<_>) = holders
            .filter(|assignment| self.includes(assignment, chunk))
            .partition(|assignment| assignment.node == *self.node);
        if !here.is_empty() {
            return Fate::Planned(here);
        }
        let dropped = !self.state.tables.contains_key(&*chunk.table)
            && !self.known.expected.contains(&chunk.table);
        let uncached = self.known.uncached.get(&*chunk.table);
        if dropped || uncached.is_some_and(|&before| chunk.created <= before) {
            return Fate::Remove;
        }
        let takers = elsewhere
            .iter()
            .map(|it| (it.node.clone(), it.table.clone()));
        let awaited: Vec<_> = takers.filter(|it| !has_built(self.state, it)).collect();
        if !awaited.is_empty() {
            Fate::Moving(awaited)
        } else if self.is_member && (chunk.class == Class::Planned || !elsewhere.is_empty()) {
            Fate::Remove
        } else {
            Fate::Spare
        }
    }

    fn includes(&self, assignment: &Assignment, chunk: &ChunkInfo) -> bool {
        let column = &*chunk.key.column;
        let names = self.column_sets.get(&address(&assignment.columns));
        let types = self.known.types.get(&assignment.table);
        names.is_some_and(|names| names.contains(column))
            && types.is_none_or(|types| types.get(column) == Some(&chunk.key.data_type))
    }
}

fn address(columns: &Columns) -> usize {
    columns.as_ptr().addr()
}

pub(super) fn has_built(state: &ClusterState, (node, table): &Taker) -> bool {
    let build = state.build(node, table);
    build.is_some_and(|build| build.built == build.splits)
}

/// Whether a live node among `takers` is still at work on its share.
pub(super) fn any_building(state: &ClusterState, takers: &BTreeSet<Taker>) -> bool {
    takers.iter().any(|(id, table)| {
        let node = state.nodes.get(id);
        node.is_some_and(|node| node.status != hangar_cluster::NodeStatus::Draining)
            && state
                .build(id, table)
                .is_none_or(|build| build.pending() > 0)
    })
}
