//! Counts and sums for a batch whose rows fall in a few groups, in 64 bits.
//!
//! Rows of one group often follow each other, and each addition would wait for the last. So a group has
//! several totals, which its rows take in turn.

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::DataType;

use crate::lanes::{Lanes, array_of, fit_in};

const MOST_GROUPS: usize = 128;
const TURNS: usize = 4;
const TOTALS: usize = MOST_GROUPS * TURNS;
/// With fewer rows for each group, little would be saved.
const LEAST_ROWS_PER_GROUP: usize = 16;

/// The rows of one batch, by group.
pub struct FewGroups {
    /// For each row, the total that it is added to.
    places: Vec<u16>,
    /// The groups that have rows, in order.
    pub present: Vec<usize>,
    /// How many rows each of those has.
    pub counts: Vec<i64>,
    /// The sums so far, by the address of their values.
    known: Vec<(usize, Vec<i64>)>,
}

impl FewGroups {
    /// `None` if there are too many groups. `ids` has the group of each row.
    pub fn new(ids: &[usize], groups: usize) -> Option<Self> {
        if groups > MOST_GROUPS || ids.len() < groups * LEAST_ROWS_PER_GROUP {
            return None;
        }
        let places = ids
            .iter()
            .enumerate()
            .map(|(row, id)| (id * TURNS + row % TURNS) as u16);
        let mut few = Self {
            places: places.collect(),
            present: (0..groups).collect(),
            counts: Vec::new(),
            known: Vec::new(),
        };
        few.counts = few.add_up(std::iter::repeat(1));
        few.present.retain(|&group| few.counts[group] > 0);
        few.counts.retain(|&count| count > 0);
        Some(few)
    }

    /// The sum for each group that is present, as an array of `data_type`. `None` unless the values are
    /// 64-bit integers or decimals, all small and none null. They must outlive this.
    pub fn sums(&mut self, values: &dyn Array, data_type: &DataType) -> Option<ArrayRef> {
        let is_exact = |it: &DataType| matches!(it, DataType::Int64 | DataType::Decimal128(..));
        if values.null_count() > 0 || !is_exact(values.data_type()) || !is_exact(data_type) {
            return None;
        }
        let (lanes, bits) = (
            Lanes::of(values)?,
            self.places.len().leading_zeros().saturating_sub(1).max(1),
        );
        let address = match &lanes {
            Lanes::I64(values) => values.as_ptr().addr(),
            Lanes::I128(values) => values.as_ptr().addr(),
            _ => return None,
        };
        if self.known.iter().all(|(known, _)| *known != address) {
            let is_small = |values: &[i64]| {
                values.iter().fold(0, |all, it| all | (it ^ (it >> 63))) >> (bits - 1) == 0
            };
            let sums = match &lanes {
                Lanes::I64(values) if is_small(values) => self.add_up(values.iter().copied()),
                Lanes::I128(values) if fit_in(values, bits) => {
                    self.add_up(values.iter().map(|&it| it as i64))
                }
                _ => return None,
            };
            self.known.push((address, sums));
        }
        let (_, sums) = self.known.iter().find(|(known, _)| *known == address)?;
        array_of(data_type, sums.iter().map(|&sum| sum.into()), None).ok()
    }

    #[inline(always)]
    fn add_up(&self, values: impl Iterator<Item = i64>) -> Vec<i64> {
        let mut totals = [0; TOTALS];
        for (&place, value) in self.places.iter().zip(values) {
            totals[usize::from(place) % TOTALS] += value;
        }
        let sum = |&group: &usize| totals[group * TURNS..][..TURNS].iter().sum();
        self.present.iter().map(sum).collect()
    }
}
