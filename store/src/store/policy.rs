//! Who gets room, and how chunks share segments. Pure functions.
//!
//! Between chunks of one class, a newcomer wins only by having been asked for several times
//! since the resident was last used. A scan asks once, so it flushes nothing. A loop over more
//! than fits uses every resident between two asks for the same newcomer, so what is cached stays
//! cached. A working set that moves on is replaced after a few rounds.

use std::ops::Range;

use crate::base::key::Class;

/// The ticks at which a chunk was last asked for, newest first. Zero stands for never.
pub(super) type Asks = [u64; 4];

/// A newcomer's case for room.
#[derive(Clone, Copy)]
pub(super) struct Claim {
    pub class: Class,
    pub asks: Asks,
}

impl Claim {
    /// The case that holds for both of two newcomers.
    pub fn weaker(self, other: Self) -> Self {
        Self {
            class: if self.class == other.class {
                self.class
            } else {
                Class::OnRead
            },
            asks: std::array::from_fn(|age| self.asks[age].min(other.asks[age])),
        }
    }

    pub fn was_repeated(&self) -> bool {
        self.asks[1] > 0
    }

    fn outranks<T>(&self, resident: &Resident<T>) -> bool {
        if self.class != resident.class {
            return self.class == Class::Planned;
        }
        self.asks[1 + resident.hits.min(2) as usize] > resident.last_use
    }
}

pub(super) struct Resident<T> {
    pub item: T,
    pub class: Class,
    pub last_use: u64,
    pub hits: u64,
    pub bytes: u64,
}

/// Those of `coldest_first` that give way so that `shortfall` bytes come free, or none at all.
///
/// Up to `slack` bytes more go with them, so that the next small newcomer rewrites no segment.
pub(super) fn choose_victims<T>(
    claim: &Claim,
    shortfall: u64,
    slack: u64,
    coldest_first: impl Iterator<Item = Resident<T>>,
) -> Option<Vec<Resident<T>>> {
    let (mut victims, mut freed) = (Vec::new(), 0);
    for resident in coldest_first.take_while(|resident| claim.outranks(resident)) {
        if freed >= shortfall && freed + resident.bytes > shortfall.saturating_add(slack) {
            break;
        }
        freed += resident.bytes;
        victims.push(resident);
    }
    (freed >= shortfall).then_some(victims)
}

/// How a tier's chunks share segments.
///
/// A large chunk has a segment of its own, so removing it copies nothing. Small ones are packed,
/// and small segments of a similar size are merged. So a tier has at most about 16,000 mappings,
/// and a byte is copied only a few times.
#[derive(Clone, Copy)]
pub(super) struct Sizes {
    pub large: u64,
    pub pack: u64,
    pub slack: u64,
}

/// This many small segments of one band are merged.
pub(super) const MERGE_AT: usize = 16;

impl Sizes {
    pub fn for_budget(budget: u64) -> Self {
        let large = (budget / 16_384).clamp(256 << 10, 256 << 20);
        Self {
            large,
            pack: large * 4,
            slack: (budget / 64).min(large),
        }
    }

    /// Small segments within a factor of eight in size share a band.
    pub fn band(self, file_len: u64) -> Option<u32> {
        (file_len < self.large).then(|| file_len.max(1).ilog2() / 3)
    }

    /// Cuts ascending footprints into segments.
    pub fn packs(self, footprints: impl Iterator<Item = u64>) -> Vec<Range<usize>> {
        let (mut packs, mut filled) = (Vec::<Range<usize>>::new(), 0);
        for (index, footprint) in footprints.enumerate() {
            filled += footprint;
            match packs.last_mut() {
                Some(pack) if footprint < self.large && filled <= self.pack => pack.end += 1,
                _ => {
                    packs.push(index..index + 1);
                    filled = footprint;
                }
            }
        }
        packs
    }
}
