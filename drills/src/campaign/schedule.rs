//! The rounds of a campaign, which follow from its seed alone.

use std::time::Duration;

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

use super::faults::Fault;
use crate::fleet::NODES;

#[derive(Debug, PartialEq)]
pub struct Round {
    /// In the order in which they begin.
    pub faults: Vec<Fault>,
    /// The first fault falls on the first of these, and so on.
    pub nodes: [usize; NODES],
    pub hold: Duration,
    /// If not, the next round falls on a cluster that is still recovering.
    pub awaits_recovery: bool,
    /// For the details of its faults.
    pub seed: u64,
}

/// Faults are dealt from a deck with one of each kind, so that a short campaign has them all.
pub fn rounds(mut rng: StdRng) -> impl Iterator<Item = Round> {
    let mut deck = Vec::new();
    std::iter::repeat_with(move || {
        if deck.is_empty() {
            deck = Fault::ALL.to_vec();
            deck.shuffle(&mut rng);
        }
        let count = rng.random_range(1..=NODES).min(deck.len());
        let mut faults = deck.split_off(deck.len() - count);
        if count == NODES && faults.iter().all(|fault| fault.stops_its_node()) {
            deck.extend(faults.pop());
        }
        faults.sort_unstable();
        let mut nodes = std::array::from_fn(|node| node);
        nodes.shuffle(&mut rng);
        Round {
            faults,
            nodes,
            hold: Duration::from_millis(rng.random_range(200..6000)),
            awaits_recovery: rng.random_bool(0.7),
            seed: rng.random(),
        }
    })
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn a_seed_deals_every_kind_in_turn_and_leaves_a_node_up() {
        let deal = |seed| Vec::from_iter(rounds(StdRng::seed_from_u64(seed)).take(200));
        assert_eq!(deal(1), deal(1));
        assert_ne!(deal(1), deal(2));
        let faults = deal(1).into_iter().flat_map(|round| {
            let stopping = round.faults.iter().filter(|it| it.stops_its_node());
            assert!(stopping.count() < NODES);
            round.faults
        });
        for deck in faults
            .collect::<Vec<_>>()
            .chunks_exact_mut(Fault::ALL.len())
        {
            deck.sort_unstable();
            assert_eq!(deck, Fault::ALL);
        }
    }
}
