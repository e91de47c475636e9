//! Remembers, in fixed memory, when chunks that are not in the memory tier were asked for.

use std::hash::{BuildHasher, RandomState};

use parking_lot::Mutex;

use super::policy::Asks;
use crate::base::key::ChunkKey;

const SETS: usize = 1 << 14;
const WAYS: usize = 4;
/// Asks this close together count as one: they are the threads of one scan.
const SAME_ASK_MICROS: u64 = 50_000;

#[derive(Clone, Copy, Default)]
struct Trace {
    hash: u64,
    micros: u64,
    asks: Asks,
}

#[derive(Default)]
pub(super) struct Demand {
    hasher: RandomState,
    /// Empty until the first ask.
    sets: Mutex<Vec<[Trace; WAYS]>>,
}

impl Demand {
    /// Whether this is a new ask for a chunk that was asked for before.
    pub fn record(&self, key: &ChunkKey, tick: u64, micros: u64) -> bool {
        let hash = self.hasher.hash_one(key);
        let mut sets = self.sets.lock();
        sets.resize(SETS, Default::default());
        let set = &mut sets[hash as usize % SETS];
        if let Some(trace) = set.iter_mut().find(|trace| trace.hash == hash) {
            let is_new = micros.abs_diff(trace.micros) >= SAME_ASK_MICROS;
            if is_new {
                trace.asks.rotate_right(1);
                (trace.asks[0], trace.micros) = (tick, micros);
            }
            return is_new;
        }
        // At random, as a loop over more chunks than there are traces would defeat oldest-first.
        let random = self.hasher.hash_one(tick) as usize % WAYS;
        let way = set
            .iter()
            .position(|trace| trace.asks[0] == 0)
            .unwrap_or(random);
        set[way] = Trace {
            hash,
            micros,
            asks: [tick, 0, 0, 0],
        };
        false
    }

    pub fn asks(&self, key: &ChunkKey) -> Asks {
        let hash = self.hasher.hash_one(key);
        let sets = self.sets.lock();
        let mut set = sets.get(hash as usize % SETS).into_iter().flatten();
        set.find(|trace| trace.hash == hash)
            .map_or_else(Asks::default, |trace| trace.asks)
    }
}
