//! The statistics that are gathered while a chunk is built.

use arrow::{
    array::{Array, ArrayRef, make_array, make_comparator, new_null_array},
    compute::{SortOptions, concat},
    datatypes::DataType,
    row::{RowConverter, SortField},
};
use xxhash_rust::xxh3::xxh3_64;

use super::sketch::Registers;
use crate::{
    Result, Simd,
    encoding::{compact::compact, plain, strings},
    wire::Writer,
};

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
        keys.iter().for_each(|&key| self.registers.add_key(key));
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

    /// `values` sort as the rows do. `rows` must cover every distinct value, and no null.
    pub fn add_bytes(
        &mut self,
        block: &dyn Array,
        values: &[&[u8]],
        rows: impl Iterator<Item = usize>,
    ) -> Result<()> {
        // First bytes settle most comparisons without a call to `memcmp`.
        let less =
            |a: usize, b: usize| (values[a].first(), values[a]) < (values[b].first(), values[b]);
        let mut extremes = None;
        for row in rows {
            self.registers.add_hash(xxh3_64(values[row]));
            let (min, max) = extremes.get_or_insert((row, row));
            if less(row, *min) {
                *min = row;
            } else if less(*max, row) {
                *max = row;
            }
        }
        let (min, max) = extremes.unzip();
        let short = |row: &usize| values[*row].len() <= LONGEST_BOUND;
        self.add_block(
            block,
            min.filter(short),
            max.filter(short),
            self.ascending && values.is_sorted(),
        )
    }

    /// For any other flat type, by way of Arrow's row format, whose bytes sort as the values do.
    pub fn add_other(&mut self, block: &ArrayRef) -> Result<()> {
        let converter = RowConverter::new(vec![SortField::new(self.data_type.clone())])?;
        let rows = converter.convert_columns(std::slice::from_ref(block))?;
        let values: Vec<&[u8]> = rows.iter().map(|row| row.data()).collect();
        self.add_bytes(
            block,
            &values,
            (0..block.len()).filter(|&row| block.is_valid(row)),
        )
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
