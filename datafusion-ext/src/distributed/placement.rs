//! Which nodes run a query, and which of them reads each split.
//!
//! All stages of a query share one list of nodes, with task `i` on node `i`. So any number of
//! scans in a stage each find their own splits where their task runs.

use std::cmp::Reverse;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::physical_plan::ExecutionPlan;
use hangar_cluster::{ClusterState, NodeInfo, NodeStatus};
use hangar_planner::NodeId;
use url::Url;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::base::Plan;
use crate::chunks::{ChunkSource, Split};
use crate::exec::{HangarScanExec, ScanSpec};

/// Counts queries, so that replicas take turns at winning ties.
static TURN: AtomicUsize = AtomicUsize::new(0);

/// A node that can be called.
#[derive(Debug, Clone)]
pub(super) struct Member {
    pub(super) info: Arc<NodeInfo>,
    pub(super) url: Url,
}

impl Member {
    pub(super) fn all(state: &ClusterState) -> impl Iterator<Item = Self> {
        let member = |info: &Arc<NodeInfo>| {
            Some(Self {
                url: Url::parse(&info.address).ok()?,
                info: Arc::clone(info),
            })
        };
        state.nodes.values().filter_map(member)
    }

    pub(super) fn id(&self) -> &NodeId {
        &self.info.id
    }
}

#[derive(Debug)]
pub(super) struct Placement {
    state: Arc<ClusterState>,
    /// The node of each task of a stage that has more than one.
    pub(super) members: Vec<Member>,
    /// The node of a stage with one task: this one, if it can be.
    pub(super) home: Member,
    /// The live nodes that were passed over because they do not answer.
    pub(super) down: Vec<NodeId>,
}

impl Placement {
    /// The nodes that the large scans of `plan` need. `None` if that is no node but this one.
    pub(super) fn choose(chunks: &ChunkSource, plan: &Plan, failed: &[NodeId]) -> Option<Self> {
        let state = chunks.control().state();
        let is_down = |node: &Member| {
            failed.contains(node.id()) || chunks.peers().links.is_down(&node.info.address)
        };
        let (down, mut usable): (Vec<_>, Vec<_>) = Member::all(&state).partition(is_down);
        usable.retain(|node| node.info.status != NodeStatus::Draining);
        let turn = TURN
            .fetch_add(1, Ordering::Relaxed)
            .checked_rem(usable.len())?;
        usable.rotate_left(turn);

        let mut needed = vec![false; usable.len()];
        for scan in scans_of(plan).into_iter().filter(|scan| is_large(scan)) {
            assign(&state, scan.spec(), &usable)
                .into_iter()
                .for_each(|node| needed[node] = true);
        }
        let is_this = |node: &&Member| Some(node.id()) == chunks.node_id();
        let this = usable.iter().find(is_this).cloned();
        let mut members: Vec<_> = usable
            .into_iter()
            .zip(needed)
            .filter_map(|(node, needed)| needed.then_some(node))
            .collect();
        let other = members.iter().find(|node| !is_this(node))?.clone();
        // The library runs a stage of one task in place, so a lone holder gets two.
        if members.len() == 1 {
            members.push(other.clone());
        }
        let down = down.iter().map(|node| node.id().clone()).collect();
        Some(Self {
            state,
            members,
            home: this.unwrap_or(other),
            down,
        })
    }

    /// The nodes of a stage with this many tasks.
    pub(super) fn nodes(&self, tasks: usize) -> &[Member] {
        match tasks {
            1 => std::slice::from_ref(&self.home),
            _ => &self.members[..tasks.min(self.members.len())],
        }
    }

    /// The splits of each task, in the table's order.
    pub(super) fn deal(&self, scan: &ScanSpec, tasks: usize) -> Vec<Vec<Split>> {
        let mut dealt = vec![Vec::new(); tasks];
        for (split, task) in scan
            .splits
            .iter()
            .zip(assign(&self.state, scan, self.nodes(tasks)))
        {
            dealt[task].push(split.clone());
        }
        dealt
    }
}

/// For each split, its reader among `nodes`: the holder with the least to do, a ready one first.
fn assign(state: &ClusterState, scan: &ScanSpec, nodes: &[Member]) -> Vec<usize> {
    let mut rows = vec![0_usize; nodes.len()];
    let reader = |split: &Split| {
        let holders = split.holders(&state.plan, &scan.table);
        let holding = (0..nodes.len()).filter(|&node| {
            holders
                .iter()
                .any(|holder| holder.node == *nodes[node].id())
        });
        let node = holding
            .min_by_key(|&node| (nodes[node].info.status, rows[node]))
            .unwrap_or_else(|| spread(split, nodes));
        rows[node] = rows[node].saturating_add(split.rows());
        node
    };
    scan.splits.iter().map(reader).collect()
}

/// Every process picks the same node for a split with no holder, so what it keeps on read is
/// found again. A change of members moves only the splits of the node that came or went.
fn spread(split: &Split, nodes: &[Member]) -> usize {
    let seed = xxh3_64_with_seed(split.file().url.as_bytes(), split.row_group().into());
    let score = |&node: &usize| {
        Reverse(xxh3_64_with_seed(
            nodes[node].id().as_str().as_bytes(),
            seed,
        ))
    };
    (0..nodes.len()).min_by_key(score).unwrap_or(0)
}

/// A scan with too few rows for two partitions has too few for two nodes.
pub(super) fn is_large(scan: &HangarScanExec) -> bool {
    scan.properties().partitioning.partition_count() > 1
}

pub(super) fn scans_of(plan: &Plan) -> Vec<&HangarScanExec> {
    let (mut scans, mut open) = (Vec::new(), vec![plan]);
    while let Some(node) = open.pop() {
        match node.downcast_ref::<HangarScanExec>() {
            Some(scan) => scans.push(scan),
            None => open.extend(node.children()),
        }
    }
    scans
}
