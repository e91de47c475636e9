//! What it takes to go from one plan to another.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::plan::{Assignment, Plan};
use crate::base::ids::NodeId;

/// What changes on one node.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct NodeDiff {
    /// Bytes that it holds in both plans.
    pub kept_bytes: u64,
    /// Bytes that it must build.
    pub gained_bytes: u64,
    /// Bytes that it gives up.
    pub lost_bytes: u64,
    /// Splits of which it must build some column.
    pub gained_splits: u64,
    /// Splits of which it gives up some column.
    pub lost_splits: u64,
}

/// The difference between two plans. A new size for the same columns is no change.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PlanDiff {
    /// Bytes that stay where they are.
    pub kept_bytes: u64,
    /// Bytes that one node gains and another loses, a node that left included.
    pub moved_bytes: u64,
    /// Bytes that one node gains and none loses.
    pub added_bytes: u64,
    /// Bytes that one node loses and none gains.
    pub dropped_bytes: u64,
    /// The change on each node of either plan.
    pub nodes: BTreeMap<NodeId, NodeDiff>,
}

impl PlanDiff {
    /// Compares two plans.
    pub fn between(old: &Plan, new: &Plan) -> Self {
        let ids: BTreeSet<_> = old
            .nodes()
            .iter()
            .chain(new.nodes())
            .map(|node| &node.id)
            .collect();
        let nodes = ids
            .into_iter()
            .map(|id| (id.clone(), NodeDiff::default()))
            .collect();
        let mut diff = Self {
            nodes,
            ..Self::default()
        };
        let mut olds = old
            .assignments()
            .chunk_by(|a, b| a.split() == b.split())
            .peekable();
        for after in new.assignments().chunk_by(|a, b| a.split() == b.split()) {
            while let Some(gone) = olds.next_if(|before| before[0].split() < after[0].split()) {
                diff.add_split(gone, &[]);
            }
            let before = olds.next_if(|before| before[0].split() == after[0].split());
            diff.add_split(before.unwrap_or_default(), after);
        }
        olds.for_each(|gone| diff.add_split(gone, &[]));
        diff
    }

    fn add_split(&mut self, before: &[Assignment], after: &[Assignment]) {
        let (mut gained, mut lost) = (0, 0);
        for assignment in after {
            let node = self.nodes.entry(assignment.node.clone()).or_default();
            let new = only_in(assignment, before);
            add(&mut node.kept_bytes, assignment.bytes - new.unwrap_or(0));
            add(&mut self.kept_bytes, assignment.bytes - new.unwrap_or(0));
            add(&mut node.gained_bytes, new.unwrap_or(0));
            add(&mut gained, new.unwrap_or(0));
            node.gained_splits += u64::from(new.is_some());
        }
        for assignment in before {
            let node = self.nodes.entry(assignment.node.clone()).or_default();
            let old = only_in(assignment, after);
            add(&mut node.lost_bytes, old.unwrap_or(0));
            add(&mut lost, old.unwrap_or(0));
            node.lost_splits += u64::from(old.is_some());
        }
        // The same columns on as many nodes have moved, even if they were measured meanwhile.
        let same_columns = before
            .iter()
            .map(|a| &a.columns)
            .eq(after.iter().map(|a| &a.columns));
        if same_columns {
            lost = gained;
        }
        let moved = gained.min(lost);
        add(&mut self.moved_bytes, moved);
        add(&mut self.added_bytes, gained - moved);
        add(&mut self.dropped_bytes, lost - moved);
    }
}

fn add(sum: &mut u64, bytes: u64) {
    *sum = sum.saturating_add(bytes);
}

/// The bytes of the columns of `assignment` that its node lacks in `others`, if it lacks any.
fn only_in(assignment: &Assignment, others: &[Assignment]) -> Option<u64> {
    let Some(other) = others.iter().find(|other| other.node == assignment.node) else {
        return Some(assignment.bytes);
    };
    if other.columns == assignment.columns {
        return None;
    }
    let shared = assignment
        .columns
        .iter()
        .filter(|name| other.columns.contains(name))
        .count();
    match assignment.columns.len() {
        all if shared == all => None,
        _ if shared == other.columns.len() => Some(assignment.bytes.saturating_sub(other.bytes)),
        // Plans do not give the size of each column, so take them to be alike.
        all => Some(assignment.bytes - assignment.bytes / all as u64 * shared as u64),
    }
}
