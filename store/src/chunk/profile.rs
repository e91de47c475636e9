//! The statistics that are gathered while a chunk is built.

use arrow::{
    array::{Array, ArrayRef, make_array, make_comparator, new_null_array},
    compute::{SortOptions, concat},
    datatypes::DataType,
    row::{RowConverter, SortField},
};
use xxhash_rust::xxh3::xxh3_64;

use super::sketch::Registers;
use crate::base::error::Result;
use crate::base::wire::Writer;
use crate::encoding::compact::compact;
use crate::encoding::{plain, strings};
use crate::simd::Simd;

/// A bound that is longer than this is left unknown rather than stored twice.
const LONGEST_BOUND: usize = 512;

pub(super) struct Profile {
    data_type: DataType,
    registers: Registers,
    mins: Vec<ArrayRef>,
    maxes: Vec<ArrayRef>,
    ascending: bool,
    /// The last value so far, while the rows ascend.
    last: Option<ArrayRef>,
}

fn copy_row(block: &dyn Array, row: usize) -> Result<ArrayRef> {
    compact(&block.slice(row, 1)).map(make_array)
}

impl Profile {
    /// Only flat types that have an order are profiled.
    pub fn new(data_type: &DataType) -> Option<Self> {
        let ordered = data_type.is_primitive()
            || strings::is_bytes(data_type)
            || matches!(
                data_type,
                DataType::Boolean | DataType::FixedSizeBinary(1..)
            );
        ordered.then(|| Self {
            data_type: data_type.clone(),
            registers: Registers::new(),
            mins: Vec::new(),
            maxes: Vec::new(),
            ascending: true,
            last: None,
        })
    }

    pub fn add_nulls(&mut self) {
        self.ascending = false;
        self.mins.push(new_null_array(&self.data_type, 1));
        self.maxes.push(new_null_array(&self.data_type, 1));
    }

    /// `keys` has a key for each row, and that of some other row for a null.
    pub fn add_keys(&mut self, block: &dyn Array, keys: &[i64]) -> Result<()> {
        let (min, max) = Simd::best().run(
            #[inline(always)]
            || {
                keys.iter().fold((i64::MAX, i64::MIN), |(min, max), &key| {
                    (min.min(key), max.max(key))
                })
            },
        );
        if max.abs_diff(min) < keys.len() as u64 / 2 {
            // Most keys repeat, and marking one is cheaper than hashing it.
            let mut present = vec![false; max.abs_diff(min) as usize + 1];
            keys.iter()
                .for_each(|&key| present[(key - min) as usize] = true);
            let distinct = (min..=max).zip(present).filter(|(_, present)| *present);
            distinct.for_each(|(key, _)| self.registers.add_key(key));
        } else {
            keys.iter().for_each(|&key| self.registers.add_key(key));
        }
        let nulls = block.nulls();
        let row_of = |wanted: i64| {
            let mut rows = keys.iter().enumerate();
            rows.position(|(row, &key)| {
                key == wanted && nulls.is_none_or(|nulls| nulls.is_valid(row))
            })
        };
        self.add_block(
            block,
            row_of(min),
            row_of(max),
            self.ascending && keys.is_sorted(),
        )
    }

    /// The bytes sort as the rows do. `rows` must cover every distinct value, and no null.
    pub fn add_bytes<'a>(
        &mut self,
        block: &dyn Array,
        value_at: impl Fn(usize) -> &'a [u8],
        rows: impl IntoIterator<Item = usize>,
    ) -> Result<()> {
        // First bytes settle most comparisons without a call to `memcmp`.
        let less = |a: &[u8], b: &[u8]| (a.first(), a) < (b.first(), b);
        let mut extremes = None;
        for row in rows {
            let value = value_at(row);
            self.registers.add_hash(xxh3_64(value));
            let (min, max) = extremes.get_or_insert(((row, value), (row, value)));
            if less(value, min.1) {
                *min = (row, value);
            } else if less(max.1, value) {
                *max = (row, value);
            }
        }
        let (min, max) = extremes.unzip();
        let if_short = |(row, value): (usize, &[u8])| (value.len() <= LONGEST_BOUND).then_some(row);
        let sorted = self.ascending && (0..block.len()).map(value_at).is_sorted();
        self.add_block(
            block,
            min.and_then(if_short),
            max.and_then(if_short),
            sorted,
        )
    }

    pub fn add_values(&mut self, block: &dyn Array, values: &[&[u8]]) -> Result<()> {
        let nulls = block.nulls();
        let valid = (0..block.len()).filter(|&row| nulls.is_none_or(|nulls| nulls.is_valid(row)));
        self.add_bytes(block, |row| values[row], valid)
    }

    /// For any other flat type, by way of Arrow's row format, whose bytes sort as the values do.
    pub fn add_other(&mut self, block: &ArrayRef) -> Result<()> {
        let converter = RowConverter::new(vec![SortField::new(self.data_type.clone())])?;
        let rows = converter.convert_columns(std::slice::from_ref(block))?;
        let values: Vec<&[u8]> = rows.iter().map(|row| row.data()).collect();
        self.add_values(block, &values)
    }

    fn add_block(
        &mut self,
        block: &dyn Array,
        min: Option<usize>,
        max: Option<usize>,
        sorted: bool,
    ) -> Result<()> {
        for (bounds, row) in [(&mut self.mins, min), (&mut self.maxes, max)] {
            bounds.push(match row {
                Some(row) => copy_row(block, row)?,
                None => new_null_array(&self.data_type, 1),
            });
        }
        self.ascending = sorted && block.null_count() == 0;
        if self.ascending {
            if let Some(last) = &self.last {
                self.ascending =
                    make_comparator(last, block, SortOptions::default())?(0, 0).is_le();
            }
            self.last = Some(copy_row(block, block.len() - 1)?);
        }
        Ok(())
    }

    pub fn is_ascending(&self) -> bool {
        self.ascending
    }

    /// Writes the bounds and the sketch, each after a flag that says whether it is there.
    pub fn write(profile: Option<&Self>, out: &mut Writer) -> Result<()> {
        let Some(profile) = profile else {
            out.raw(&[0; 3]);
            return Ok(());
        };
        for bounds in [&profile.mins, &profile.maxes] {
            out.u8((!bounds.is_empty()).into());
            if !bounds.is_empty() {
                plain::write(
                    &concat(&bounds.iter().map(AsRef::as_ref).collect::<Vec<_>>())?,
                    out,
                )?;
            }
        }
        out.u8(1);
        profile.registers.to_sketch().write(out);
        Ok(())
    }
}
