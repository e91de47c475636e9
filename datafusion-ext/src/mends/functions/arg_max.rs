//! `arg_max(value, rank)` and `arg_min`: the value in the row with the greatest or least rank.
//! Rows in which either is null are passed over.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, make_comparator};
use arrow::buffer::NullBuffer;
use arrow::compute::SortOptions;
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::format_state_name;
use datafusion::logical_expr::{Accumulator, AggregateUDFImpl, Signature, Volatility};

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct ArgMax {
    name: &'static str,
    /// How a better rank compares with a worse one.
    better: Ordering,
    signature: Signature,
}

impl ArgMax {
    pub fn new(name: &'static str, better: Ordering) -> Self {
        let signature = Signature::any(2, Volatility::Immutable);
        Self {
            name,
            better,
            signature,
        }
    }

    fn best(&self, args: &AccumulatorArgs, slides: bool) -> Result<Box<dyn Accumulator>> {
        let null = |at: usize| ScalarValue::try_from(args.expr_fields[at].data_type());
        Ok(Box::new(Best {
            better: self.better,
            slides,
            nulls: [null(0)?, null(1)?],
            candidates: VecDeque::new(),
            added: 0,
            removed: 0,
        }))
    }
}

impl AggregateUDFImpl for ArgMax {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(types[0].clone())
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let field = |(input, part): (&FieldRef, &str)| {
            let name = format_state_name(args.name, part);
            Arc::new(Field::new(name, input.data_type().clone(), true))
        };
        Ok(args
            .input_fields
            .iter()
            .zip(["value", "rank"])
            .map(field)
            .collect())
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.best(&args, false)
    }

    fn create_sliding_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.best(&args, true)
    }
}

#[derive(Debug)]
struct Best {
    better: Ordering,
    /// Whether rows also leave, oldest first, as in a moving window.
    slides: bool,
    nulls: [ScalarValue; 2],
    /// The best row, then each later one that will be best once those before it have left:
    /// its number, and its value and rank.
    candidates: VecDeque<(usize, [ScalarValue; 2])>,
    added: usize,
    removed: usize,
}

impl Best {
    fn offer(&mut self, args: &[ArrayRef], row: usize) -> Result<()> {
        let cell =
            |at: usize| ScalarValue::try_from_array(&args[at], row).map(ScalarValue::compacted);
        let rank = cell(1)?;
        while let Some((_, [_, last])) = self.candidates.back()
            && rank.try_cmp(last)? == self.better
        {
            self.candidates.pop_back();
        }
        if self.slides || self.candidates.is_empty() {
            self.candidates.reserve_exact(usize::from(!self.slides));
            self.candidates
                .push_back((self.added + row, [cell(0)?, rank]));
        }
        Ok(())
    }

    fn best(&self) -> &[ScalarValue; 2] {
        self.candidates.front().map_or(&self.nulls, |(_, row)| row)
    }
}

impl Accumulator for Best {
    fn update_batch(&mut self, args: &[ArrayRef]) -> Result<()> {
        let nulls = NullBuffer::union(
            args[0].logical_nulls().as_ref(),
            args[1].logical_nulls().as_ref(),
        );
        let mut rows =
            (0..args[0].len()).filter(|&row| nulls.as_ref().is_none_or(|it| it.is_valid(row)));
        if self.slides {
            rows.try_for_each(|row| self.offer(args, row))?;
        } else {
            let compare = make_comparator(&args[1], &args[1], SortOptions::default())?;
            let best = rows.reduce(|best, row| {
                if compare(row, best) == self.better {
                    row
                } else {
                    best
                }
            });
            best.map_or(Ok(()), |row| self.offer(args, row))?;
        }
        self.added += args[0].len();
        Ok(())
    }

    fn retract_batch(&mut self, args: &[ArrayRef]) -> Result<()> {
        self.removed += args[0].len();
        while self
            .candidates
            .front()
            .is_some_and(|(row, _)| *row < self.removed)
        {
            self.candidates.pop_front();
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        self.slides
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.update_batch(states)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(self.best().to_vec())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok(self.best()[0].clone())
    }

    fn size(&self) -> usize {
        let cells = self.candidates.iter().flat_map(|(_, row)| row);
        size_of::<Self>() + cells.map(ScalarValue::size).sum::<usize>()
    }
}
