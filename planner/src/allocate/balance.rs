//! Evens out the fill of the nodes.
//!
//! Only a node outside the tolerance causes moves, and it then goes on to half the tolerance, so
//! that the next small change does not tip it out again. Of the replicas that could move, the one
//! that best spreads tables and heat does.

use super::AllocateOptions;
use super::board::Board;
use super::shelves::Shelves;

/// How many of a node's replicas are compared for a move: at first, and when none of those will do.
const WINDOWS: [usize; 2] = [32, 512];
const PARTNERS: usize = 24;
/// Replicas often cannot leave their zone, so partners are sought in several.
const PARTNERS_PER_ZONE: usize = 8;
/// A replica this many times smaller than its node's average does nothing for balance, and moving
/// all such would gather the small tables on one node.
const TRIFLE: u64 = 64;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Movable {
    /// Replicas that the previous plan does not have where they are: moving them is free.
    Unbuilt,
    Any,
}

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Heavy,
    Light,
}

/// A replica goes from one node to another, and perhaps one comes back.
struct Exchange {
    from: usize,
    to: usize,
    out: usize,
    back: Option<usize>,
}

struct Balancer {
    shelves: Shelves,
    movable: Movable,
    mean: f64,
    tolerance: f64,
    /// How near the mean a node is brought, as a part of the mean.
    goal: f64,
}

/// Returns whether anything moved.
pub(super) fn balance(board: &mut Board<'_>, movable: Movable, options: &AllocateOptions) -> bool {
    let (mean, tolerance) = (board.mean_fill(), options.tolerance);
    let frugal = options.least_moves && movable == Movable::Any;
    let fills = || {
        board
            .by_fill
            .iter()
            .map(|&(_, node)| (node, board.nodes[node].fill()))
    };
    let heavy = fills()
        .rev()
        .take_while(|(_, fill)| *fill > mean * (1.0 + tolerance));
    let light = fills().take_while(|(_, fill)| !frugal && *fill < mean * (1.0 - tolerance));
    let uneven: Vec<(usize, Side)> = heavy
        .map(|(node, _)| (node, Side::Heavy))
        .chain(light.map(|(node, _)| (node, Side::Light)))
        .collect();
    if uneven.is_empty() {
        return false;
    }

    let shelves = Shelves::new(board, |at| {
        movable == Movable::Any || board.replicas[at].node != board.replicas[at].home
    });
    let goal = if frugal { tolerance } else { tolerance / 2.0 };
    let mut balancer = Balancer {
        shelves,
        movable,
        mean,
        tolerance,
        goal,
    };
    let mut changed = false;
    for (node, side) in uneven {
        while let Some(Exchange {
            from,
            to,
            out,
            back,
        }) = balancer.next_exchange(board, node, side)
        {
            balancer.shelves.shift(board, out, to);
            if let Some(back) = back {
                balancer.shelves.shift(board, back, from);
            }
            changed = true;
        }
    }
    changed
}

impl Balancer {
    /// The bytes that a node must give or take to come within `distance` of the mean.
    fn need(&self, board: &Board<'_>, node: usize, side: Side, distance: f64) -> f64 {
        let holder = &board.nodes[node];
        let fair = self.mean * holder.capacity as f64;
        match side {
            Side::Heavy => holder.load.bytes as f64 - fair * (1.0 + distance),
            Side::Light => fair * (1.0 - distance) - holder.load.bytes as f64,
        }
    }

    fn next_exchange(&mut self, board: &Board<'_>, node: usize, side: Side) -> Option<Exchange> {
        if self.need(board, node, side, self.goal) <= 0.0 {
            return None;
        }
        let enough = self.need(board, node, side, 2.0 * self.goal - self.tolerance);
        let mut by_fill = board.by_fill.iter().map(|&(_, partner)| partner);
        let mut tried_zones = Vec::new();
        while tried_zones.len() < PARTNERS {
            let (partner, partner_side) = match side {
                Side::Heavy => (by_fill.next()?, Side::Light),
                Side::Light => (by_fill.next_back()?, Side::Heavy),
            };
            let (from, to) = if side == Side::Heavy {
                (node, partner)
            } else {
                (partner, node)
            };
            if board.nodes[from].fill() - board.nodes[to].fill() <= self.mean * self.tolerance / 2.0
            {
                return None;
            }
            let zone = board.nodes[partner].zone;
            if tried_zones.iter().filter(|&&tried| tried == zone).count() == PARTNERS_PER_ZONE {
                continue;
            }
            tried_zones.push(zone);
            let ample = enough.min(self.need(board, partner, partner_side, -self.tolerance / 2.0));
            let exchange = self
                .single(board, from, to, ample)
                .or_else(|| self.swap(board, from, to));
            if exchange.is_some() {
                return exchange;
            }
        }
        None
    }

    /// The best replica of at most `ample` bytes, or else the smallest that helps.
    fn single(
        &mut self,
        board: &Board<'_>,
        from: usize,
        to: usize,
        ample: f64,
    ) -> Option<Exchange> {
        let most = most_useful(board, from, to);
        let donor = &board.nodes[from];
        let least = (donor.load.bytes / donor.replicas.max(1) as u64 / TRIFLE).max(1);
        // With no margin to end in, look widely for a replica that ends the job almost exactly.
        let is_exact = self.goal == self.tolerance;
        let ends_job =
            |bytes: u64| is_exact && (0.0..=2.0 * least as f64).contains(&(bytes as f64 - ample));
        WINDOWS
            .into_iter()
            .skip(is_exact.into())
            .find_map(|window| {
                let scores = self
                    .shelves
                    .next(board, from, window)
                    .into_iter()
                    .filter_map(|out| {
                        let bytes = board.load(out).bytes;
                        let overshoot = (!ends_job(bytes)).then_some(if bytes as f64 > ample {
                            bytes
                        } else {
                            0
                        });
                        ((least..=most).contains(&bytes) && board.stays_apart(out, from, to))
                            .then(|| (overshoot, board.move_cost(out, from, to), out))
                    });
                let (_, _, out) = scores.min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)))?;
                Some(Exchange {
                    from,
                    to,
                    out,
                    back: None,
                })
            })
    }

    /// A larger replica for a smaller. That moves much to gain little, so only when it is free.
    fn swap(&mut self, board: &Board<'_>, from: usize, to: usize) -> Option<Exchange> {
        if self.movable != Movable::Unbuilt {
            return None;
        }
        let most = most_useful(board, from, to);
        let mut leaving = |from, to| {
            let replicas = self.shelves.next(board, from, WINDOWS[0]).into_iter();
            let apart = replicas.filter(|&at| board.stays_apart(at, from, to));
            apart
                .map(|at| (at, board.load(at).bytes))
                .collect::<Vec<_>>()
        };
        let (outs, backs) = (leaving(from, to), leaving(to, from));
        let pairs = outs.iter().flat_map(|&(out, out_bytes)| {
            backs
                .iter()
                .map(move |&(back, bytes)| (out_bytes.saturating_sub(bytes), out, back))
        });
        let (_, out, back) = pairs
            .filter(|(net, ..)| (most / 16 + 1..=most).contains(net))
            .min_by_key(|(net, ..)| net.abs_diff(most / 3 * 2))?;
        Some(Exchange {
            from,
            to,
            out,
            back: Some(back),
        })
    }
}

/// The most bytes whose move makes two nodes clearly more even, and does not just trade places.
fn most_useful(board: &Board<'_>, from: usize, to: usize) -> u64 {
    let (donor, taker) = (&board.nodes[from], &board.nodes[to]);
    let gap = donor.fill() - taker.fill();
    let levelling = gap / (1.0 / donor.capacity as f64 + 1.0 / taker.capacity as f64);
    let no_new_peak = 0.99 * gap * taker.capacity as f64;
    ((1.5 * levelling).min(no_new_peak) as u64).min(taker.free())
}
