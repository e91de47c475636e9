//! Gathers scattered free room for a split that fits nowhere as things lie.

use std::cmp::Reverse;

use super::AllocateOptions;
use super::board::Board;
use super::choose::Chooser;
use super::shelves::Shelves;

/// The step ends after failing for this many replicas.
const FAILURES: usize = 16;
const NODES_TRIED: usize = 4;
const WINDOW: usize = 4096;

/// Acts only if the free room would hold all that is missing; in a full cluster the moves would
/// gain next to nothing. Returns whether anything changed.
pub(super) fn gather_room(board: &mut Board<'_>, options: &AllocateOptions) -> bool {
    let largest = board.nodes.iter().map(|node| node.capacity).max();
    let mut missing: Vec<(Reverse<u64>, usize)> = (0..board.replicas.len())
        .filter(|&at| board.replicas[at].node.is_none())
        .map(|at| (Reverse(board.bytes(at, 1)), at))
        .filter(|(bytes, _)| Some(bytes.0) <= largest)
        .collect();
    let free: u64 = board.nodes.iter().map(|node| node.free()).sum();
    if missing.is_empty() || missing.iter().map(|(bytes, _)| bytes.0).sum::<u64>() > free {
        return false;
    }
    missing.sort_unstable();

    let mut shelves = Shelves::new(board, |_| true);
    let (mut changed, mut failures) = (false, 0);
    for (Reverse(bytes), replica) in missing {
        let mut nodes: Vec<usize> = (0..board.nodes.len())
            .filter(|&node| board.nodes[node].capacity >= bytes)
            .filter(|&node| board.siblings(replica).all(|other| other != node))
            .collect();
        nodes.sort_by_key(|&node| Reverse(board.nodes[node].free()));
        let mut nodes = nodes.into_iter().take(NODES_TRIED);
        match nodes.find(|&node| clear(board, &mut shelves, node, bytes, options)) {
            Some(node) => {
                board.set(replica, node, 1);
                changed = true;
            }
            None if failures == FAILURES => break,
            None => failures += 1,
        }
    }
    changed
}

/// Moves replicas off a node until it has `bytes` free, or else moves none.
fn clear(
    board: &mut Board<'_>,
    shelves: &mut Shelves,
    node: usize,
    bytes: u64,
    options: &AllocateOptions,
) -> bool {
    let mut chooser = Chooser::in_free_room(board, options);
    let mut residents = shelves.next(board, node, WINDOW);
    residents.sort_unstable_by_key(|&at| (board.load(at).bytes, at));
    residents.dedup();
    let mut moved = Vec::new();
    for resident in residents {
        if board.nodes[node].free() >= bytes {
            break;
        }
        let size = board.load(resident).bytes;
        let target = chooser.choose(board, resident, size);
        if let Some(target) = target.filter(|&target| board.stays_apart(resident, node, target)) {
            chooser.claim(target, size);
            shelves.shift(board, resident, target);
            moved.push(resident);
        }
    }
    let is_clear = board.nodes[node].free() >= bytes;
    if !is_clear {
        moved
            .into_iter()
            .for_each(|resident| board.shift(resident, node));
    }
    is_clear
}
