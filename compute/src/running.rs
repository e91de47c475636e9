//! Window functions over frames that start with their partition, in one pass over sorted rows.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Float64Array, Int64Array, UInt64Array};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::datatypes::{DataType, Float64Type};
use arrow::error::{ArrowError, Result};

use crate::lanes::{Lanes, array_of, lane_bytes, wide, with_lanes};

/// Each is the SQL function of its name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[expect(missing_docs)]
pub enum WindowFunction {
    RowNumber,
    Rank,
    DenseRank,
    Count,
    Sum,
    Avg,
    Min,
    Max,
}

/// Where a row's frame ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reach {
    /// With the row itself.
    Row,
    /// With the last row that ties with it.
    Peers,
    /// With its partition.
    Partition,
}

/// One call of a window function, and what it has seen of the current partition.
#[derive(Debug, Clone)]
pub struct Running {
    function: WindowFunction,
    reach: Reach,
    result: DataType,
    /// The rows for a ranking, and otherwise the values that were not null.
    count: i64,
    /// The rank, or the total of integers or decimals.
    exact: i128,
    float: f64,
}

impl Running {
    /// `None` if the types are not among those that it handles.
    pub fn new(
        function: WindowFunction,
        reach: Reach,
        arguments: &[DataType],
        result: &DataType,
    ) -> Option<Self> {
        use DataType::{Decimal128, Float64, Int64, UInt64};
        use WindowFunction::{Avg, Count, DenseRank, Max, Min, Rank, RowNumber, Sum};
        let handles = match (function, arguments, result) {
            (RowNumber | Rank | DenseRank, [], UInt64) | (Count, [_], Int64) => true,
            (Sum | Avg, [Float64], Float64) | (Sum, [Int64], Int64) => true,
            // These few digits leave room for the sum of any number of rows.
            (Sum, [Decimal128(..=25, given)], Decimal128(_, scale)) => given == scale,
            (Avg, [Decimal128(..=25, given)], Decimal128(_, scale)) => given <= scale,
            (Min | Max, [given], _) => {
                given == result && lane_bytes(given).is_some() && !given.is_unsigned_integer()
            }
            _ => false,
        };
        handles.then(|| Self {
            function,
            reach,
            result: result.clone(),
            count: 0,
            exact: 0,
            float: 0.0,
        })
    }

    /// How far ahead it must see.
    pub fn reach(&self) -> Reach {
        self.reach
    }

    /// The values for the next rows, whose frames must all end among them.
    /// `partitions` and `peers` mark the first row of each partition, and of each run of ties.
    pub fn evaluate(
        &mut self,
        argument: Option<&ArrayRef>,
        partitions: &BooleanBuffer,
        peers: &BooleanBuffer,
    ) -> Result<ArrayRef> {
        let Some(argument) = argument else {
            return Ok(self.ranks(partitions, peers));
        };
        let frames = match self.reach {
            Reach::Row => None,
            Reach::Peers => Some(peers),
            Reach::Partition => Some(partitions),
        };
        let nulls = argument.logical_nulls();
        let rows = Rows {
            partitions,
            frames,
            nulls: nulls.as_ref(),
        };
        let counts = rows.fold(&mut self.count, 0, |count, _| count + 1);
        let some = BooleanBuffer::collect_bool(counts.len(), |row| counts[row] > 0);
        let nulls = Some(NullBuffer::new(some)).filter(|nulls| nulls.null_count() > 0);
        if self.function == WindowFunction::Count {
            return Ok(Arc::new(Int64Array::from(counts)));
        }
        if let Some(values) = argument.as_primitive_opt::<Float64Type>() {
            let mut totals = rows.fold(&mut self.float, 0.0, |sum, row| sum + values.value(row));
            if self.function == WindowFunction::Avg {
                (totals.iter_mut().zip(counts)).for_each(|(sum, count)| *sum /= count as f64);
            }
            return Ok(Arc::new(Float64Array::new(totals.into(), nulls)));
        }
        let totals = self.exact_values(argument, &rows, &counts)?;
        array_of(&self.result, totals.into_iter(), nulls)
    }

    fn ranks(&mut self, partitions: &BooleanBuffer, peers: &BooleanBuffer) -> ArrayRef {
        let ranks = partitions.iter().zip(peers).map(|(is_first, differs)| {
            if is_first {
                (self.count, self.exact) = (0, 0);
            }
            self.count += 1;
            self.exact = match self.function {
                WindowFunction::DenseRank => self.exact + i128::from(differs),
                WindowFunction::Rank if !differs => self.exact,
                _ => self.count.into(),
            };
            self.exact as u64
        });
        Arc::new(UInt64Array::from(Vec::from_iter(ranks)))
    }

    fn exact_values(
        &mut self,
        argument: &ArrayRef,
        rows: &Rows<'_>,
        counts: &[i64],
    ) -> Result<Vec<i128>> {
        let overflow = |result: &DataType| {
            ArrowError::ArithmeticOverflow(format!("the sum does not fit in {result}"))
        };
        let lanes = Lanes::of(argument).ok_or_else(|| overflow(argument.data_type()))?;
        let values: Vec<_> = with_lanes!(&lanes, it => it.iter().copied().map(wide).collect());
        let total = &mut self.exact;
        let mut totals = match self.function {
            WindowFunction::Min => {
                return Ok(rows.fold(total, i128::MAX, |least, row| least.min(values[row])));
            }
            WindowFunction::Max => {
                return Ok(rows.fold(total, i128::MIN, |most, row| most.max(values[row])));
            }
            _ => rows.fold(total, 0, |sum, row| sum.saturating_add(values[row])),
        };
        let mut fitting = i64::MIN.into()..=i64::MAX.into();
        if let (DataType::Decimal128(_, given), DataType::Decimal128(digits, scale)) =
            (argument.data_type(), &self.result)
        {
            let greatest = 10_i128.saturating_pow((*digits).into()) - 1;
            fitting = -greatest..=greatest;
            if self.function == WindowFunction::Avg {
                let factor = 10_i128.saturating_pow(scale.abs_diff(*given).into());
                for (sum, &count) in totals.iter_mut().zip(counts) {
                    let scaled = sum.checked_mul(factor);
                    *sum = scaled.ok_or_else(|| overflow(&self.result))? / wide(count.max(1));
                }
            }
        }
        match totals.iter().all(|total| fitting.contains(total)) {
            true => Ok(totals),
            false => Err(overflow(&self.result)),
        }
    }
}

struct Rows<'a> {
    partitions: &'a BooleanBuffer,
    /// Marks the first of each run of rows that share a frame.
    frames: Option<&'a BooleanBuffer>,
    nulls: Option<&'a NullBuffer>,
}

impl Rows<'_> {
    /// For each row, `step` folded over the rows of its frame that are not null.
    fn fold<T: Copy>(&self, carried: &mut T, start: T, step: impl Fn(T, usize) -> T) -> Vec<T> {
        let totals = self.partitions.iter().enumerate().map(|(row, is_first)| {
            if is_first {
                *carried = start;
            }
            if self.nulls.is_none_or(|nulls| nulls.is_valid(row)) {
                *carried = step(*carried, row);
            }
            *carried
        });
        let mut totals: Vec<_> = totals.collect();
        if let Some(frames) = self.frames {
            for row in (1..totals.len()).rev().filter(|&row| !frames.value(row)) {
                totals[row - 1] = totals[row];
            }
        }
        totals
    }
}
