//! Decides what becomes of each chunk in the store. It does no I/O.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::SystemTime;

use arrow::datatypes::{DataType, FieldRef};
use hangar_cluster::{ClusterState, NodeId};
use hangar_origin::Origins;
use hangar_origin::seam::is_logged;
use hangar_planner::{Assignment, Columns};
use hangar_store::{ChunkInfo, Class};

/// Each column of a table as its chunks know it, by the name that plans use.
pub(super) type ColumnTypes = Arc<HashMap<String, FieldRef>>;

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
    /// The tables of their catalogs exist without being in the cluster's state.
    pub origins: Origins,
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
    /// By table and the address of the list, which many assignments share.
    column_sets: HashMap<(&'a str, usize), ColumnSet<'a>>,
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
                let set = || ColumnSet::new(columns, known.types.get(&assignment.table));
                let list = (&*assignment.table, address(columns));
                column_sets.entry(list).or_insert_with(set);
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
            .clone()
            .filter(|assignment| {
                self.columns(assignment)
                    .is_some_and(|it| it.includes(chunk))
            })
            .partition(|assignment| assignment.node == *self.node);
        if !here.is_empty() {
            return Fate::Planned(here);
        }
        let dropped = !self.state.tables.contains_key(&*chunk.table)
            && !self.known.expected.contains(&chunk.table)
            && self.known.origins.catalog_of(&chunk.table).is_none();
        let uncached = self.known.uncached.get(&*chunk.table);
        if dropped || uncached.is_some_and(|&before| chunk.created <= before) {
            return Fate::Remove;
        }
        let takers = elsewhere
            .iter()
            .map(|it| (it.node.clone(), it.table.clone()));
        let awaited: Vec<_> = takers.filter(|it| !has_built(self.state, it)).collect();
        let mut columns = holders.filter_map(|assignment| self.columns(assignment));
        if !awaited.is_empty() {
            Fate::Moving(awaited)
        } else if elsewhere.is_empty() && is_logged(&file.version) && columns.any(|it| it.is_unsure)
        {
            // It may be one of the plan's columns, under a name that cannot be matched yet.
            Fate::Spare
        } else if self.is_member && (chunk.class == Class::Planned || !elsewhere.is_empty()) {
            Fate::Remove
        } else {
            Fate::Spare
        }
    }

    fn columns(&self, assignment: &'a Assignment) -> Option<&ColumnSet<'a>> {
        (self.column_sets).get(&(&*assignment.table, address(&assignment.columns)))
    }
}

/// The columns of an assignment, as their chunks know them.
struct ColumnSet<'a> {
    /// With no type if the table has not been opened.
    keyed: HashMap<&'a str, Option<&'a DataType>>,
    /// Whether some name could not be looked up: the table has not been opened, or a column was
    /// renamed and either the plan or this node has yet to learn of it.
    is_unsure: bool,
}

impl<'a> ColumnSet<'a> {
    fn new(columns: &'a Columns, types: Option<&'a ColumnTypes>) -> Self {
        let keyed = columns.iter().filter_map(|name| match types {
            Some(types) => {
                (types.get(&**name)).map(|it| (it.name().as_str(), Some(it.data_type())))
            }
            None => Some((&**name, None)),
        });
        let keyed: HashMap<_, _> = keyed.collect();
        Self {
            is_unsure: types.is_none() || keyed.len() < columns.len(),
            keyed,
        }
    }

    fn includes(&self, chunk: &ChunkInfo) -> bool {
        let found = self.keyed.get(&*chunk.key.column);
        found.is_some_and(|known| known.is_none_or(|it| *it == chunk.key.data_type))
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
