//! Finds room for chunks: in free space, by eviction, or in the other tier.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use super::entry::Entry;
use super::home::Home;
use super::index::Item;
use super::policy::{Claim, Resident, choose_victims};
use super::shared::{Editor, Shared};
use super::upkeep::room_for;
use super::{Refusal, Tier};
use crate::base::key::{ChunkKey, Class};

/// Readers and page rounding can keep an eviction from freeing what it should.
const EVICTION_ROUNDS: usize = 8;

impl Shared {
    /// A planned newcomer needs no history, and must have none, or it would displace its like.
    pub fn claim(&self, key: &ChunkKey, class: Class) -> Claim {
        let asks = if class == Class::OnRead {
            self.demand.asks(key)
        } else {
            Default::default()
        };
        Claim { class, asks }
    }

    /// The chunks that must leave for `bytes` to fit, if the claim is strong enough.
    pub fn victims(
        &self,
        home: &Home,
        bytes: u64,
        claim: &Claim,
    ) -> Option<Vec<Resident<Arc<Entry>>>> {
        let shortfall = bytes.saturating_sub(home.free_bytes());
        if shortfall == 0 {
            return Some(Vec::new());
        }
        let on_read = claim.class == Class::OnRead;
        if bytes > home.budget || on_read && !claim.was_repeated() {
            return None;
        }
        let mut index = self.index.write();
        // Room that readers are about to give back is not worth another eviction.
        let returning = home
            .used_bytes()
            .saturating_sub(index.ledger(home.tier).live_room);
        if on_read && returning >= bytes {
            return None;
        }
        choose_victims(
            claim,
            shortfall,
            home.sizes.slack,
            index.coldest_first(home.tier),
        )
    }
}

impl Editor<'_> {
    /// Writes what it can of `items` to a tier, and returns the rest.
    pub fn place(
        &self,
        home: &Home,
        mut items: Vec<Item>,
        claim: &dyn Fn(&Item) -> Claim,
    ) -> Vec<(Item, Refusal)> {
        items.sort_by_key(|(entry, _)| entry.record.footprint);
        let mut refused = Vec::new();
        for pack in home
            .sizes
            .packs(items.iter().map(|(entry, _)| entry.record.footprint))
        {
            self.place_pack(home, &items[pack], claim, &mut refused);
        }
        refused
    }

    fn place_pack(
        &self,
        home: &Home,
        pack: &[Item],
        claim: &dyn Fn(&Item) -> Claim,
        refused: &mut Vec<(Item, Refusal)>,
    ) {
        let Some(joint_claim) = pack.iter().map(claim).reduce(Claim::weaker) else {
            return;
        };
        let bytes = room_for(pack);
        let outcome = if self.make_room(home, bytes, &joint_claim) {
            self.write(home, pack)
        } else if pack.len() > 1 {
            let (first, second) = pack.split_at(pack.len() / 2);
            self.place_pack(home, first, claim, refused);
            return self.place_pack(home, second, claim, refused);
        } else {
            Err(home.refuse(bytes))
        };
        if let Err(refusal) = outcome {
            refused.extend(pack.iter().map(|item| (item.clone(), refusal.clone())));
        }
    }

    fn make_room(&self, home: &Home, bytes: u64, claim: &Claim) -> bool {
        for _ in 0..EVICTION_ROUNDS {
            let Some(victims) = self.store.victims(home, bytes, claim) else {
                return false;
            };
            if victims.is_empty() {
                return true;
            }
            if !self.evict(home, victims) {
                return false;
            }
            self.tidy(home);
        }
        home.free_bytes() >= bytes
    }

    /// Moves victims down a tier, and drops the on-read ones that find no room there. Says
    /// whether any left.
    fn evict(&self, home: &Home, victims: Vec<Resident<Arc<Entry>>>) -> bool {
        let mut items: Vec<Item> = victims
            .into_iter()
            .map(|victim| (victim.item, victim.class))
            .collect();
        let mut demoted = 0;
        if let (Tier::Memory, Some(disk)) = (home.tier, &self.store.disk) {
            let claim = |(entry, class): &Item| match class {
                Class::Planned => self.store.claim(&entry.record.key, *class),
                Class::OnRead => Claim {
                    class: *class,
                    asks: [entry.last_use.load(Relaxed); 4],
                },
            };
            let offered = items.len();
            items = self
                .place(disk, items, &claim)
                .into_iter()
                .map(|(item, _)| item)
                .collect();
            demoted = offered - items.len();
        }
        items.retain(|(_, class)| *class == Class::OnRead);
        let evicted = self.remove(items.into_iter().map(|(entry, _)| entry));
        let mut counters = self.store.counters.lock();
        counters.demoted += demoted as u64;
        counters.evicted += evicted as u64;
        demoted + evicted > 0
    }

    /// Takes chunks off the books, and counts them. Their room comes back with the next `tidy`.
    pub fn remove(&self, entries: impl Iterator<Item = Arc<Entry>>) -> usize {
        entries
            .filter(|entry| self.store.index.write().remove(entry))
            .count()
    }

    /// Moves a chunk from disk to memory, if it has been asked for more than what is there.
    pub fn promote(&self, key: &ChunkKey) {
        let store = self.store;
        let on_disk = {
            let index = store.index.read();
            let slot = index.slots.get(key).filter(|slot| slot.tier == Tier::Disk);
            slot.map(|slot| (Arc::clone(&slot.entry), slot.class))
        };
        let Some(item) = on_disk else { return };
        let claim = Claim {
            class: item.1,
            asks: store.demand.asks(key),
        };
        if self.place(&store.memory, vec![item], &|_| claim).is_empty() {
            store.counters.lock().promoted += 1;
            self.tidy_all();
        }
    }
}
