//! A growing array of words that moves to huge pages once it is large.
//!
//! A hash table is read at random, so with small pages nearly every read would also miss the
//! processor's table of pages. The rest of the heap does not gain enough to be worth their waste.

use std::ops::{Deref, DerefMut};

use memmap2::MmapMut;

const HUGE_PAGE: usize = 2 << 20;

/// Words that start as zero.
pub(super) enum Words {
    Small(Vec<u64>),
    Huge(MmapMut),
}

impl Words {
    /// At least `count` words, and just that many if it is a power of two.
    pub(super) fn zeroed(count: usize) -> Self {
        let bytes = count * size_of::<u64>();
        let mapped =
            (bytes >= HUGE_PAGE).then(|| MmapMut::map_anon(bytes.next_multiple_of(HUGE_PAGE)));
        let Some(Ok(pages)) = mapped else {
            return Self::Small(vec![0; count]);
        };
        // Where the kernel refuses, the pages are small ones.
        #[cfg(target_os = "linux")]
        let _ = pages.advise(memmap2::Advice::HugePage);
        Self::Huge(pages)
    }

    /// Makes room for `count` words, and keeps the first `used`.
    pub(super) fn grow(&mut self, used: usize, count: usize) {
        if count > self.len() {
            let mut larger = Self::zeroed(count.max(2 * self.len()));
            larger[..used].copy_from_slice(&self[..used]);
            *self = larger;
        }
    }
}

impl Deref for Words {
    type Target = [u64];

    fn deref(&self) -> &[u64] {
        match self {
            Self::Small(words) => words,
            Self::Huge(pages) => bytemuck::cast_slice(pages),
        }
    }
}

impl DerefMut for Words {
    fn deref_mut(&mut self) -> &mut [u64] {
        match self {
            Self::Small(words) => words,
            Self::Huge(pages) => bytemuck::cast_slice_mut(pages),
        }
    }
}
