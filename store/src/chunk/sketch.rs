//! Distinct counts by HyperLogLog.

use crate::base::error::Result;
use crate::base::wire::{Reader, Writer};

const INDEX_BITS: u32 = 11;
const REGISTERS: usize = 1 << INDEX_BITS;
const RANK_BITS: u32 = 16 - INDEX_BITS;
const HIGHEST_RANK: u8 = (1 << RANK_BITS) - 1;

/// Estimates how many distinct values chunks have, with a standard error of 2.3%.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DistinctSketch {
    /// A rank for each register or, when that is shorter, 16 bits of index and rank for each
    /// register in use.
    stored: Vec<u8>,
}

pub(super) struct Registers(Box<[u8; REGISTERS]>);

impl Registers {
    pub fn new() -> Self {
        Self(Box::new([0; REGISTERS]))
    }

    #[inline(always)]
    pub fn add_hash(&mut self, hash: u64) {
        let register = &mut self.0[(hash >> (64 - INDEX_BITS)) as usize];
        let rank = (hash | 1 << (HIGHEST_RANK - 1)).trailing_zeros() as u8 + 1;
        if rank > *register {
            *register = rank;
        }
    }

    /// Two rounds of multiplying and folding, as keys in sequence must land as if at random.
    #[inline(always)]
    pub fn add_key(&mut self, key: i64) {
        let fold = |value: u64, by: u64| {
            let product = u128::from(value) * u128::from(by);
            product as u64 ^ (product >> 64) as u64
        };
        self.add_hash(fold(
            fold(key as u64 ^ 0x2545_f491_4f6c_dd1d, 0x9e37_79b9_7f4a_7c15),
            0xd6e8_feb8_6659_fd93,
        ));
    }

    pub fn to_sketch(&self) -> DistinctSketch {
        let in_use = self.0.iter().enumerate().filter(|(_, rank)| **rank > 0);
        let entries = in_use.map(|(index, &rank)| (index as u16) << RANK_BITS | u16::from(rank));
        let sparse: Vec<u8> = entries.flat_map(u16::to_le_bytes).collect();
        DistinctSketch {
            stored: if sparse.len() < REGISTERS {
                sparse
            } else {
                self.0.to_vec()
            },
        }
    }

    fn add_sketch(&mut self, sketch: &DistinctSketch) {
        if sketch.stored.len() == REGISTERS {
            let pairs = self.0.iter_mut().zip(&sketch.stored);
            return pairs
                .for_each(|(register, rank)| *register = (rank & HIGHEST_RANK).max(*register));
        }
        for &entry in sketch.stored.as_chunks().0 {
            let entry = u16::from_le_bytes(entry);
            let register = &mut self.0[usize::from(entry >> RANK_BITS)];
            *register = (entry as u8 & HIGHEST_RANK).max(*register);
        }
    }
}

impl DistinctSketch {
    /// Adds the values that `other` has seen. Both must be of one type of column.
    pub fn merge(&mut self, other: &Self) {
        let mut registers = self.registers();
        registers.add_sketch(other);
        self.stored = registers.0.to_vec();
    }

    /// The estimated number of distinct values that are not null.
    pub fn estimate(&self) -> u64 {
        // The series corrects for empty registers, so small counts need no rule of their own.
        let mut histogram = [0.0; HIGHEST_RANK as usize + 1];
        self.registers()
            .0
            .iter()
            .for_each(|&rank| histogram[usize::from(rank)] += 1.0);
        let registers = REGISTERS as f64;
        if histogram[0] == registers {
            return 0;
        }
        let mut power = histogram[0] / registers;
        let mut empty_term = power;
        for doubling in 0..32 {
            power *= power;
            empty_term += power * 2f64.powi(doubling);
        }
        let ranked = histogram[1..]
            .iter()
            .rev()
            .fold(0.0, |sum, count| (sum + count) / 2.0);
        let weight = 2.0 * std::f64::consts::LN_2 * (registers * empty_term + ranked);
        (registers * registers / weight).round() as u64
    }

    fn registers(&self) -> Registers {
        let mut registers = Registers::new();
        registers.add_sketch(self);
        registers
    }

    pub(super) fn write(&self, out: &mut Writer) {
        out.size(self.stored.len());
        out.raw(&self.stored);
    }

    pub(super) fn read(reader: &mut Reader) -> Result<Self> {
        let len = reader.size()?;
        Ok(Self {
            stored: reader.raw(len)?.to_vec(),
        })
    }
}
