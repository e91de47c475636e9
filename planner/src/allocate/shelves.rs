//! The replicas on each node, looked through a few at a time.

use super::board::Board;

pub(super) struct Shelves {
    /// May still list replicas that have moved away; they are dropped when met.
    lists: Vec<Vec<usize>>,
    cursors: Vec<usize>,
}

impl Shelves {
    pub fn new(board: &Board<'_>, include: impl Fn(usize) -> bool) -> Self {
        let mut lists = vec![Vec::new(); board.nodes.len()];
        for (at, replica) in board.replicas.iter().enumerate() {
            if let Some(node) = replica.node.filter(|_| include(at)) {
                lists[node].push(at);
            }
        }
        // Different starting points keep nodes from all offering the same table first.
        let nodes = lists.len();
        let cursors = lists
            .iter()
            .zip(0..)
            .map(|(list, at)| list.len() * at / nodes)
            .collect();
        Self { lists, cursors }
    }

    /// The next `count` replicas on a node, or all if it has fewer. Later calls go on from there.
    pub fn next(&mut self, board: &Board<'_>, node: usize, count: usize) -> Vec<usize> {
        let (list, cursor) = (&mut self.lists[node], &mut self.cursors[node]);
        let mut found = Vec::new();
        while found.len() < count.min(list.len()) {
            *cursor %= list.len();
            if board.replicas[list[*cursor]].node == Some(node) {
                found.push(list[*cursor]);
                *cursor += 1;
            } else {
                list.swap_remove(*cursor);
            }
        }
        found
    }

    pub fn shift(&mut self, board: &mut Board<'_>, replica: usize, node: usize) {
        board.shift(replica, node);
        self.lists[node].push(replica);
    }
}
