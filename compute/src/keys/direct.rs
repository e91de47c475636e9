//! Remembers the numbers of keys in an array that has a place for every possible key.
//!
//! Each column is an axis: a range of integers, or the codes of one dictionary, with one more place
//! for null. The array is only a shortcut to the hash table, so it starts again, empty, whenever a
//! batch brings another dictionary or a value outside a range.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray};
use hangar_store::Simd;

use super::NO_GROUP;
use crate::lanes::{Lanes, for_each_null, wide, with_lanes};

const MOST_PLACES: u64 = 1 << 21;
/// Emptying places must cost little beside the rows that have used them.
const PLACES_PER_ROW: u64 = 64;
/// In the place of a key whose number has been asked for.
const ASKED: u32 = NO_GROUP - 1;

#[derive(Default)]
pub(super) struct Direct {
    axes: Vec<Axis>,
    ids: Vec<u32>,
    /// Since the array was last emptied.
    rows: u64,
    /// Set for good when integers have spread too far.
    is_hopeless: bool,
}

#[derive(Clone)]
struct Axis {
    least: i64,
    greatest: i64,
    dictionary: Option<ArrayRef>,
}

impl Axis {
    fn of(column: &ArrayRef) -> Option<(Self, Lanes)> {
        let codes = column.as_any_dictionary_opt();
        let lanes = Lanes::of(codes.map_or(&**column, |codes| codes.keys()))?;
        let (least, greatest) = lanes.bounds()?;
        let last_code = codes.map(|codes| codes.values().len() as i64 - 1);
        let axis = Self {
            least: last_code.map_or(least, |_| least.min(0)),
            greatest: greatest.max(last_code.unwrap_or(greatest)),
            dictionary: codes.map(|codes| Arc::clone(codes.values())),
        };
        Some((axis, lanes))
    }

    fn places(&self) -> u64 {
        self.greatest.abs_diff(self.least).saturating_add(2)
    }

    fn covers(&self, other: &Self) -> bool {
        let address = |axis: &Self| axis.dictionary.as_ref().map(|it| Arc::as_ptr(it).addr());
        self.least <= other.least
            && other.greatest <= self.greatest
            && address(self) == address(other)
    }

    /// An axis for the values of both, with room to spare on a side that has grown.
    fn widened(&self, to: &Self) -> Self {
        if to.dictionary.is_some() {
            return to.clone();
        }
        let spare = (self.places() / 2).min(MOST_PLACES) as i64;
        Self {
            least: match to.least < self.least {
                true => to.least.saturating_sub(spare),
                false => self.least,
            },
            greatest: match to.greatest > self.greatest {
                true => to.greatest.saturating_add(spare),
                false => self.greatest,
            },
            dictionary: None,
        }
    }
}

impl Direct {
    pub(super) fn bytes(&self) -> usize {
        self.ids.capacity() * size_of::<u32>()
    }

    /// The place of each row's key, or `None` if this batch has to be hashed.
    pub(super) fn places(&mut self, columns: &[ArrayRef]) -> Option<Vec<u32>> {
        if self.is_hopeless {
            return None;
        }
        let rows = columns.first()?.len();
        let (needed, lanes): (Vec<_>, Vec<_>) =
            columns.iter().map(Axis::of).collect::<Option<_>>()?;
        self.rows += rows as u64;
        if self.ids.is_empty() || !(self.axes.iter().zip(&needed)).all(|(it, to)| it.covers(to)) {
            self.start_again(needed)?;
        }
        let mut places = vec![0_u32; rows];
        for ((axis, lanes), column) in self.axes.iter().zip(&lanes).zip(columns) {
            let (least, size) = (axis.least as u32, axis.places() as u32);
            with_lanes!(lanes, values => Simd::best().run(#[inline(always)] || {
                for (place, &value) in places.iter_mut().zip(values) {
                    *place = *place * size + (wide(value) as u32).wrapping_sub(least);
                }
            }));
            for_each_null(column, |row| places[row] += size - 1 - places[row] % size);
        }
        Some(places)
    }

    fn start_again(&mut self, mut axes: Vec<Axis>) -> Option<()> {
        for (axis, old) in axes.iter_mut().zip(&self.axes) {
            *axis = old.widened(axis);
        }
        let places = axes.iter().map(Axis::places).fold(1, u64::saturating_mul);
        if places > MOST_PLACES && axes.iter().all(|axis| axis.dictionary.is_none()) {
            (self.is_hopeless, self.ids) = (true, Vec::new());
        }
        (places <= MOST_PLACES.min(self.rows * PLACES_PER_ROW)).then(|| {
            self.ids.clear();
            self.ids.resize(places as usize, NO_GROUP);
            (self.axes, self.rows) = (axes, 0);
        })
    }

    /// Sets `ids` to what is remembered of `places`. Returns one row for each place that is unknown,
    /// which the caller must then [`remember`](Self::remember).
    pub(super) fn look_up(&mut self, places: &[u32], ids: &mut Vec<usize>) -> Vec<u32> {
        let (known, mut greatest) = (&mut self.ids[..], 0);
        ids.resize(places.len(), 0);
        for (id, &place) in ids.iter_mut().zip(places) {
            greatest |= known[place as usize];
            *id = known[place as usize] as usize;
        }
        let mut unknown = Vec::new();
        if greatest == NO_GROUP {
            for (row, &place) in (0..).zip(places) {
                if known[place as usize] == NO_GROUP {
                    known[place as usize] = ASKED;
                    unknown.push(row);
                }
            }
        }
        unknown
    }

    pub(super) fn remember(&mut self, place: u32, id: usize) {
        self.ids[place as usize] = id as u32;
    }
}
