//! The inner loops, each in a portable form and in forms for wider instruction sets.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod portable;

use std::{fmt, sync::LazyLock};

use arrow::datatypes::ArrowNativeType;
use fastlanes::BitPacking;

/// The values that a kernel takes at a time, which is also what FastLanes packs at a time.
pub(crate) const GROUP: usize = 1024;
pub(crate) const GROUP_WORDS: usize = GROUP / 64;

/// A bit for each value of a group.
pub(crate) type GroupMask = [u64; GROUP_WORDS];

/// An unsigned integer type that codes are unpacked to.
pub(crate) trait Lane: BitPacking + ArrowNativeType + bytemuck::Pod + Into<u64> {
    fn truncate(value: u64) -> Self;
}

macro_rules! lanes {
    ($($lane:ty),*) => {$(
        impl Lane for $lane {
            #[inline(always)]
            fn truncate(value: u64) -> Self {
                value as Self
            }
        }
    )*};
}
lanes!(u8, u16, u32, u64);

/// Asks the processor to fetch an item into its cache. The index may be out of bounds.
#[inline(always)]
pub fn prefetch<T>(items: &[T], index: usize) {
    let address = items.as_ptr().wrapping_add(index);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 has the instruction, which reads nothing and never faults.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Tables for [`Simd::find_pairs`], indexed by byte.
pub(crate) struct PairTables {
    pub first: [u8; 256],
    pub second: [u8; 256],
}

impl PairTables {
    #[inline(always)]
    fn has_pair(&self, first: u8, second: u8) -> bool {
        self.first[usize::from(first)] & self.second[usize::from(second)] != 0
    }
}

/// An instruction set that this CPU has. Results are the same with each; only speed differs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Simd(Level);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Level {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

/// Calls the kernel of this name in the module for the level.
macro_rules! dispatch {
    ($simd:ident.$kernel:ident($($argument:expr),*)) => {
        match $simd.0 {
            Level::Portable => portable::$kernel($($argument),*),
            // SAFETY: a `Simd` is only ever made for a level that the CPU has.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { avx2::$kernel($($argument),*) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { avx512::$kernel($($argument),*) },
        }
    };
}

impl Simd {
    /// Those that this CPU has, from the portable one to the widest.
    pub fn available() -> Vec<Self> {
        let levels = [
            Some(Level::Portable),
            #[cfg(target_arch = "x86_64")]
            avx2::is_available().then_some(Level::Avx2),
            #[cfg(target_arch = "x86_64")]
            avx512::is_available().then_some(Level::Avx512),
        ];
        levels.into_iter().flatten().map(Self).collect()
    }

    /// The widest, which readers and matchers use unless told otherwise.
    pub fn best() -> Self {
        static BEST: LazyLock<Option<Simd>> = LazyLock::new(|| Simd::available().pop());
        BEST.unwrap_or(Self(Level::Portable))
    }

    /// Runs `work` compiled for this level. Mark the closure `#[inline(always)]`.
    #[inline(always)]
    pub fn run<R>(self, work: impl FnOnce() -> R) -> R {
        dispatch!(self.run(work))
    }

    /// Marks the lanes from `low` to `low + span`.
    #[inline]
    pub(crate) fn in_range<L: Lane>(self, lanes: &[L; GROUP], low: u64, span: u64) -> GroupMask {
        dispatch!(self.in_range(lanes, low, span))
    }

    /// Marks the bytes whose bit is set in `set`.
    pub(crate) fn in_byte_set(self, lanes: &[u8; GROUP], set: &[u8; 32]) -> GroupMask {
        dispatch!(self.in_byte_set(lanes, set))
    }

    /// Reads bit `lane + add` of `bitmap` for each lane. The answer for a lane that points
    /// outside the bitmap is unspecified.
    #[inline]
    pub(crate) fn look_up<L: Lane>(self, lanes: &[L; GROUP], add: u64, bitmap: &[u8]) -> GroupMask {
        dispatch!(self.look_up(lanes, add, bitmap))
    }

    /// Moves the chosen lanes to the front of `out`, and counts them.
    #[inline]
    pub(crate) fn compress<L: Lane>(
        self,
        lanes: &[L; GROUP],
        chosen: &GroupMask,
        out: &mut [L; GROUP],
    ) -> usize {
        dispatch!(self.compress(lanes, chosen, out))
    }

    /// The positions where `first[byte] & second[next byte]` is not zero. Anything may follow
    /// the last byte.
    pub(crate) fn find_pairs(self, bytes: &[u8], tables: &PairTables) -> Vec<u32> {
        let mut found = Vec::new();
        dispatch!(self.find_pairs(bytes, tables, &mut found));
        found
    }
}

impl fmt::Display for Simd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.0, f)
    }
}
