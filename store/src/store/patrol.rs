//! Goes round the segments, and drops those that another program changes, moves or deletes.

use std::sync::{Arc, Weak, atomic::Ordering::Relaxed};

use super::Tier;
use super::shared::Shared;
use crate::segment::Mapping;

/// A round must end well before the kernel lets a writer in. Each step takes about a second.
const MOST_STEPS: usize = 10;
const LEAST_PER_STEP: usize = 256;

#[derive(Default)]
pub(super) struct Patrol {
    /// What is left of this round. It must not keep a segment's room in use.
    ahead: Vec<(Tier, u64, Weak<Mapping>)>,
    per_step: usize,
}

impl Patrol {
    /// The next tidying deletes the files of what it drops.
    pub fn step(&mut self, store: &Shared) {
        if self.ahead.is_empty() {
            let index = store.index.read();
            for tier in store.homes().map(|home| home.tier) {
                let segments = index.ledger(tier).segments.iter();
                self.ahead
                    .extend(segments.map(|(&id, it)| (tier, id, Arc::downgrade(&it.mapping))));
            }
            self.per_step = self.ahead.len().div_ceil(MOST_STEPS).max(LEAST_PER_STEP);
        }
        let later = self.ahead.len().saturating_sub(self.per_step);
        let mut dropped = Vec::new();
        for (tier, id, mapping) in self.ahead.drain(later..) {
            let Some(mapping) = mapping.upgrade().filter(|it| it.is_disturbed()) else {
                continue;
            };
            let editor = store.edit();
            let items = store.index.read().items(tier, &[id]);
            let entries = items.into_iter().map(|(entry, _)| entry);
            // It has none if the store itself has deleted it since the round began.
            if editor.remove(entries.inspect(|entry| entry.damaged.store(true, Relaxed))) > 0 {
                store.counters.lock().damaged += 1;
                dropped.push(mapping.path.clone());
            }
        }
        if let Some(first) = dropped.first() {
            tracing::warn!(
                segments = dropped.len(),
                ?first,
                "dropping cache segments that another program writes to, or has moved or deleted"
            );
        }
    }
}
