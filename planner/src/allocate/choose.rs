//! Finds a node for one replica.

use super::AllocateOptions;
use super::board::{Board, Load};

/// Up to this many nodes, all are compared. Beyond it, a sample is.
const COMPARE_ALL: usize = 32;
const SAMPLED: usize = 6;
const EMPTIEST: usize = 2;
const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;

/// Lower is better, field by field.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Score {
    siblings_in_zone: usize,
    displaces: bool,
    overfills: bool,
    cost: f64,
    node: usize,
}

/// Tracks the room that may still be claimed on each node. It finds a node whenever one has room,
/// and one in the least used zone whenever one there has.
pub(super) struct Chooser {
    room: Vec<u64>,
    /// Upper bounds on `room`, which make a hopeless search cheap.
    most_in_zone: Vec<u64>,
    most: u64,
    /// Nodes in proportion to capacity, well mixed.
    wheel: Vec<usize>,
    turn: usize,
    fill_limit: f64,
}

impl Chooser {
    pub fn new(board: &Board<'_>, room: Vec<u64>, options: &AllocateOptions) -> Self {
        let ends = board.nodes.iter().scan(0.0, |end, node| {
            *end += node.share;
            Some(*end)
        });
        let ends: Vec<f64> = ends.collect();
        let wheel = (0..ends.len() * 16 + 1).map(|step| {
            let point = (step as f64 * GOLDEN_RATIO).fract();
            ends.partition_point(|&end| end < point)
                .min(ends.len().saturating_sub(1))
        });
        let final_fill = board.wanted.bytes as f64 / board.capacity.max(1) as f64;
        Self {
            room,
            most_in_zone: vec![u64::MAX; board.zones.len()],
            most: u64::MAX,
            wheel: wheel.collect(),
            turn: 0,
            fill_limit: final_fill * (1.0 + options.tolerance),
        }
    }

    /// A chooser that displaces nothing.
    pub fn in_free_room(board: &Board<'_>, options: &AllocateOptions) -> Self {
        let free = board.nodes.iter().map(|node| node.free()).collect();
        Self::new(board, free, options)
    }

    /// Takes room on a node, if it has that much.
    pub fn claim(&mut self, node: usize, bytes: u64) -> bool {
        let left = self.room[node].checked_sub(bytes);
        self.room[node] = left.unwrap_or(self.room[node]);
        left.is_some()
    }

    pub fn release(&mut self, board: &Board<'_>, node: usize, bytes: u64) {
        self.room[node] += bytes;
        let in_zone = &mut self.most_in_zone[board.nodes[node].zone];
        *in_zone = self.room[node].max(*in_zone);
        self.most = self.room[node].max(self.most);
    }

    /// The best node, other than its own, for `bytes` of a replica.
    pub fn choose(&mut self, board: &Board<'_>, replica: usize, bytes: u64) -> Option<usize> {
        if bytes > self.most {
            return None;
        }
        self.turn = (self.turn + SAMPLED) % self.wheel.len();
        if board.nodes.len() <= COMPARE_ALL {
            return self
                .best(board, replica, bytes, 0..board.nodes.len())
                .map(|best| best.node);
        }
        let emptiest = board.by_fill.iter().take(EMPTIEST).map(|&(_, node)| node);
        let sampled = (0..SAMPLED).map(|step| self.wheel[(self.turn + step) % self.wheel.len()]);
        let mut best = self.best(board, replica, bytes, emptiest.chain(sampled));
        if best.is_some_and(|best| best.siblings_in_zone == 0) {
            return best.map(|best| best.node);
        }

        let sampled_crowd = best.map_or(usize::MAX, |best| best.siblings_in_zone);
        for (zone, nodes) in board.zones.iter().enumerate() {
            if bytes <= self.most_in_zone[zone] && board.siblings_in(replica, zone) < sampled_crowd
            {
                best = better(
                    best,
                    self.best(board, replica, bytes, nodes.iter().copied()),
                );
                self.most_in_zone[zone] = nodes.iter().map(|&at| self.room[at]).max().unwrap_or(0);
            }
        }
        if best.is_none() {
            self.most = self.room.iter().copied().max().unwrap_or(0);
        }
        best.map(|best| best.node)
    }

    fn best(
        &self,
        board: &Board<'_>,
        replica: usize,
        bytes: u64,
        nodes: impl Iterator<Item = usize>,
    ) -> Option<Score> {
        let load = Load {
            bytes,
            heat: board.replicas[replica].heat,
        };
        let eligible = nodes.filter(|&node| {
            bytes <= self.room[node]
                && board.replicas[replica].node != Some(node)
                && board.siblings(replica).all(|other| other != node)
        });
        let scores = eligible.map(|node| {
            let holder = &board.nodes[node];
            Score {
                siblings_in_zone: board.siblings_in(replica, holder.zone),
                displaces: bytes > holder.free(),
                overfills: (holder.load.bytes + bytes) as f64
                    > self.fill_limit * holder.capacity as f64,
                cost: board.cost(replica, load, node),
                node,
            }
        });
        scores.map(Some).fold(None, better)
    }
}

fn better(a: Option<Score>, b: Option<Score>) -> Option<Score> {
    match (a, b) {
        (Some(a), Some(b)) => Some(if b < a { b } else { a }),
        _ => a.or(b),
    }
}
