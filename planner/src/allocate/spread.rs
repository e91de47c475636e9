//! Breaks up crowds: too much of one table, or of its heat, on one node.
//!
//! Placement spreads tables as it goes, so this acts mostly when heat has shifted since. It trades
//! replicas between nodes, and leaves their fill within the tolerance.

use std::cmp::Reverse;

use super::AllocateOptions;
use super::board::{Board, Load};
use super::shelves::Shelves;

/// A node is crowded with this many times its share, leaving aside its largest replica.
const CROWDED: f64 = 1.5;
/// It then sheds replicas down to this many times its share.
const RELIEVED: f64 = 1.15;
/// Heat below this part of a node's share of all heat is noise, however unevenly it lies.
const NOTICEABLE_HEAT: f64 = 0.05;
const TAKERS: usize = 4;
const WINDOW: usize = 64;
/// A node is given up after so many replicas in a row could not move.
const ATTEMPTS: usize = 8;

#[derive(Clone, Copy, PartialEq)]
enum Measure {
    Bytes,
    Heat,
}

impl Measure {
    fn of(self, load: Load) -> u64 {
        match self {
            Self::Bytes => load.bytes,
            Self::Heat => load.heat,
        }
    }
}

struct Spreader {
    /// Built on first use, as most rounds find no crowd.
    shelves: Option<Shelves>,
    mean: f64,
    tolerance: f64,
}

/// Returns whether anything moved.
pub(super) fn spread(board: &mut Board<'_>, options: &AllocateOptions) -> bool {
    let mut spreader = Spreader {
        shelves: None,
        mean: board.mean_fill(),
        tolerance: options.tolerance,
    };
    let mut changed = false;
    for table in 0..board.tables.len() {
        for measure in [Measure::Bytes, Measure::Heat] {
            changed |= spreader.spread_table(board, table, measure);
        }
    }
    changed
}

impl Spreader {
    fn spread_table(&mut self, board: &mut Board<'_>, table: usize, measure: Measure) -> bool {
        let placed = board.tables[table].replicas.clone().filter_map(|at| {
            let weight = measure.of(board.load(at));
            Some((
                board.replicas[at].node.filter(|_| weight > 0)?,
                Reverse(weight),
                at,
            ))
        });
        let mut placed: Vec<_> = placed.collect();
        placed.sort_unstable();
        let total = placed.iter().map(|(_, weight, _)| weight.0).sum::<u64>() as f64;
        let noise = match measure {
            Measure::Bytes => 0.0,
            Measure::Heat => NOTICEABLE_HEAT * board.wanted.heat as f64,
        };

        let mut changed = false;
        for on_node in placed.chunk_by(|a, b| a.0 == b.0) {
            let (node, Reverse(largest), _) = on_node[0];
            let crowd = |board: &Board<'_>| {
                let weight = measure.of(board.tables[table].load(node));
                weight.saturating_sub(largest) as f64 / board.nodes[node].share
            };
            if crowd(board) <= (CROWDED * total).max(noise) {
                continue;
            }
            let mut failures = 0;
            for &(_, _, replica) in &on_node[1..] {
                if failures == ATTEMPTS || crowd(board) <= RELIEVED * total {
                    break;
                }
                let is_there = board.replicas[replica].node == Some(node);
                let moved = is_there && self.send_away(board, replica, node, measure);
                failures = if moved { 0 } else { failures + 1 };
                changed |= moved;
            }
        }
        changed
    }

    /// Moves a replica to one of the nodes that have least of its table.
    fn send_away(
        &mut self,
        board: &mut Board<'_>,
        out: usize,
        from: usize,
        measure: Measure,
    ) -> bool {
        let table = &board.tables[board.replicas[out].table];
        let density = |node: usize| measure.of(table.load(node)) as f64 / board.nodes[node].share;
        let own = measure.of(board.load(out)) as f64 / board.nodes[from].share;
        let nodes = board.by_fill.iter().map(|&(_, node)| (density(node), node));
        let mut takers: Vec<(f64, usize)> = nodes
            .filter(|&(there, to)| there < density(from) - own && board.stays_apart(out, from, to))
            .collect();
        takers.sort_by(|a, b| a.0.total_cmp(&b.0));
        takers
            .iter()
            .take(TAKERS)
            .any(|&(_, to)| self.trade(board, out, from, to))
    }

    /// Moves `out`, alone or against a replica of `to`, if that makes the cluster more even.
    fn trade(&mut self, board: &mut Board<'_>, out: usize, from: usize, to: usize) -> bool {
        let allowed = [from, to].map(|node| {
            let holder = &board.nodes[node];
            let fair = self.mean * holder.capacity as f64;
            let least = (fair * (1.0 - self.tolerance)).ceil() as u64;
            let most = ((fair * (1.0 + self.tolerance)) as u64).min(holder.capacity);
            least.min(holder.load.bytes)..=most.max(holder.load.bytes)
        });
        let shelves = self
            .shelves
            .get_or_insert_with(|| Shelves::new(board, |_| true));
        let backs = shelves.next(board, to, WINDOW);
        let out_cost = board.move_cost(out, from, to);

        board.shift(out, to);
        let backs = backs
            .into_iter()
            .filter(|&back| board.stays_apart(back, to, from));
        let best = backs
            .map(|back| {
                (
                    Some(back),
                    board.load(back).bytes,
                    board.move_cost(back, to, from),
                )
            })
            .chain([(None, 0, 0.0)])
            .filter(|&(_, bytes, back_cost)| {
                allowed[0].contains(&(board.nodes[from].load.bytes + bytes))
                    && allowed[1].contains(&(board.nodes[to].load.bytes - bytes))
                    && out_cost + back_cost < -0.1 * out_cost.abs()
            })
            .min_by(|a, b| a.2.total_cmp(&b.2));
        board.shift(out, from);

        let Some((back, ..)) = best else { return false };
        shelves.shift(board, out, to);
        if let Some(back) = back {
            shelves.shift(board, back, from);
        }
        true
    }
}
