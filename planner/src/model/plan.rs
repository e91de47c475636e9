//! Which node holds which splits.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::layout::RuleSource;
use crate::base::ids::{CacheVersion, LayoutVersion, NodeId};
use crate::base::size;

/// Sorted column names, shared among the many splits that have the same ones.
pub type Columns = Arc<[Arc<str>]>;

/// Table, file URL, file version and row group: the identity of a split, and the order of a plan.
pub(crate) type SplitKey<'a> = (&'a str, &'a str, &'a str, u32);

/// A node that can hold splits.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Node {
    /// Its name.
    pub id: NodeId,
    /// The bytes that a plan may put on it.
    #[serde(deserialize_with = "size::deserialize")]
    pub capacity: u64,
    /// Nodes of one zone can fail together. A node with none is a zone of its own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub zone: Option<String>,
}

impl Node {
    /// A node with no zone.
    pub fn new(id: impl Into<NodeId>, capacity: u64) -> Self {
        Self {
            id: id.into(),
            capacity,
            zone: None,
        }
    }

    /// Sets the zone.
    #[must_use]
    pub fn with_zone(mut self, zone: Option<String>) -> Self {
        self.zone = zone;
        self
    }
}

/// One node holds some columns of one split.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Assignment {
    /// The holder.
    pub node: NodeId,
    /// The table's name.
    pub table: Arc<str>,
    /// The file's URL.
    pub file: Arc<str>,
    /// The file's version.
    pub file_version: Arc<str>,
    /// The row group's position in the file.
    pub row_group: u32,
    /// The columns to hold. The file has each of them.
    pub columns: Columns,
    /// Their size in the cache.
    pub bytes: u64,
    /// Numbers the holders of a split from zero.
    #[serde(default)]
    pub replica: u32,
    /// This holder's part of the split's heat.
    #[serde(default)]
    pub heat: f32,
}

impl Assignment {
    pub(crate) fn split(&self) -> SplitKey<'_> {
        (&self.table, &self.file, &self.file_version, self.row_group)
    }
}

/// Why something that a layout asks for is not in the plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Reason {
    /// What ranks as high or higher has taken the room.
    NoRoom,
    /// It would not fit on the largest node if that were empty.
    TooLarge,
    /// There are fewer nodes than replicas.
    TooFewNodes,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::NoRoom => "no node has room",
            Self::TooLarge => "larger than the largest node",
            Self::TooFewNodes => "fewer nodes than replicas",
        })
    }
}

/// Columns of one replica of one split that no node holds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct LeftOut {
    /// The table's name.
    pub table: Arc<str>,
    /// The file's URL.
    pub file: Arc<str>,
    /// The row group's position in the file.
    pub row_group: u32,
    /// The columns that are missing.
    pub columns: Columns,
    /// Their size in the cache.
    pub bytes: u64,
    /// Which replica. With [`Reason::TooFewNodes`] it stands for the later ones too.
    pub replica: u32,
    /// Who asked for the columns.
    pub source: RuleSource,
    /// Why.
    pub reason: Reason,
}

/// The sum of what one table has left out for one reason.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Shortfall {
    /// The table's name.
    pub table: Arc<str>,
    /// Who asked.
    pub source: RuleSource,
    /// Why it is left out.
    pub reason: Reason,
    /// How many splits lack a column or a replica.
    pub splits: u64,
    /// The bytes that they lack.
    pub bytes: u64,
}

impl fmt::Display for Shortfall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            table,
            splits,
            reason,
            ..
        } = self;
        let size = size::format_size(self.bytes);
        let plural = if *splits == 1 { "" } else { "s" };
        write!(
            f,
            "{size} in {splits} split{plural} of {}: {reason}",
            table.escape_debug()
        )
    }
}

/// The small part of a plan, stored beside its pages.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PlanHeader {
    /// The plan's number.
    pub cache_version: CacheVersion,
    /// The layouts that it follows.
    pub layout_version: LayoutVersion,
    /// The nodes that it was made for.
    pub nodes: Vec<Node>,
    /// What did not fit.
    pub shortfalls: Vec<Shortfall>,
}

/// Which node holds which splits. The default is the empty plan, version zero.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Plan {
    header: PlanHeader,
    assignments: Vec<Assignment>,
    left_out: Vec<LeftOut>,
    by_node: BTreeMap<NodeId, Vec<usize>>,
}

impl Plan {
    /// Puts a plan together from its header and the assignments of its pages, in any order.
    pub fn new(header: PlanHeader, mut assignments: Vec<Assignment>) -> Self {
        assignments.sort_unstable_by(|a, b| {
            (a.split(), a.replica, &a.node).cmp(&(b.split(), b.replica, &b.node))
        });
        Self::from_sorted(header, assignments, Vec::new())
    }

    pub(crate) fn from_sorted(
        header: PlanHeader,
        assignments: Vec<Assignment>,
        left_out: Vec<LeftOut>,
    ) -> Self {
        let mut by_node: HashMap<&NodeId, Vec<usize>> = HashMap::new();
        for (at, assignment) in assignments.iter().enumerate() {
            by_node.entry(&assignment.node).or_default().push(at);
        }
        let by_node = by_node
            .into_iter()
            .map(|(node, held)| (node.clone(), held))
            .collect();
        Self {
            header,
            assignments,
            left_out,
            by_node,
        }
    }

    pub(crate) fn with_left_out(self, left_out: Vec<LeftOut>) -> Self {
        Self { left_out, ..self }
    }

    /// Renumbers the plan.
    #[must_use]
    pub fn with_versions(mut self, cache: CacheVersion, layout: LayoutVersion) -> Self {
        self.header.cache_version = cache;
        self.header.layout_version = layout;
        self
    }

    /// The versions, the nodes and the sum of what did not fit.
    pub fn header(&self) -> &PlanHeader {
        &self.header
    }

    /// The plan's number.
    pub fn cache_version(&self) -> CacheVersion {
        self.header.cache_version
    }

    /// The layouts that it follows.
    pub fn layout_version(&self) -> LayoutVersion {
        self.header.layout_version
    }

    /// The nodes that it was made for.
    pub fn nodes(&self) -> &[Node] {
        &self.header.nodes
    }

    /// Every assignment, ordered by table, file, row group and replica.
    pub fn assignments(&self) -> &[Assignment] {
        &self.assignments
    }

    /// What did not fit, split by split. Pages do not carry this; see [`Self::shortfalls`].
    pub fn left_out(&self) -> &[LeftOut] {
        &self.left_out
    }

    /// What did not fit, summed by table and reason.
    pub fn shortfalls(&self) -> &[Shortfall] {
        &self.header.shortfalls
    }

    /// One node's assignments, in the plan's order.
    pub fn on_node<'a>(&'a self, node: &NodeId) -> impl Iterator<Item = &'a Assignment> + use<'a> {
        let held = self.by_node.get(node).map_or(&[][..], Vec::as_slice);
        held.iter().map(|&at| &self.assignments[at])
    }

    /// One table's assignments.
    pub fn of_table(&self, table: &str) -> &[Assignment] {
        let rest = &self.assignments[self.assignments.partition_point(|a| &*a.table < table)..];
        &rest[..rest.partition_point(|a| &*a.table == table)]
    }

    /// The assignments of one split, one per holder.
    pub fn holders(&self, table: &str, file: &str, version: &str, row_group: u32) -> &[Assignment] {
        let split = (table, file, version, row_group);
        let rest = &self.assignments[self.assignments.partition_point(|a| a.split() < split)..];
        &rest[..rest.iter().take_while(|a| a.split() == split).count()]
    }

    /// Whether both plans put the same chunks on the same nodes, whatever their sizes and heat.
    pub fn same_placement(&self, other: &Self) -> bool {
        self.assignments.len() == other.assignments.len()
            && self
                .assignments
                .iter()
                .zip(&other.assignments)
                .all(|(a, b)| a.node == b.node && a.split() == b.split() && a.columns == b.columns)
    }
}
