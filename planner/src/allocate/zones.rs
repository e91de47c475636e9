//! Keeps the replicas of a split in different zones.

use super::AllocateOptions;
use super::board::Board;
use super::choose::Chooser;

/// Moves replicas that share a zone into free room in a less used one.
pub(super) fn separate_zones(board: &mut Board<'_>, options: &AllocateOptions) -> bool {
    let mut chooser = Chooser::in_free_room(board, options);
    let mut changed = false;
    for replica in (0..board.replicas.len()).rev() {
        let Some(node) = board.replicas[replica].node else {
            continue;
        };
        let crowd = |node: usize| board.siblings_in(replica, board.nodes[node].zone);
        let unavoidable = board.siblings(replica).count() / board.zones.len();
        if crowd(node) <= unavoidable {
            continue;
        }
        let bytes = board.load(replica).bytes;
        let target = chooser.choose(board, replica, bytes);
        if let Some(target) = target.filter(|&target| crowd(target) < crowd(node)) {
            let free_before = board.nodes[node].free();
            chooser.claim(target, bytes);
            board.shift(replica, target);
            chooser.release(board, node, board.nodes[node].free() - free_before);
            changed = true;
        }
    }
    changed
}
