//! One partition of a join's right side, looked up in the index of its left side.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, BooleanArray, DictionaryArray, RecordBatch, UInt32Array, new_null_array,
};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::take;
use datafusion::common::JoinType::{
    Full, Inner, Left, LeftAnti, LeftMark, LeftSemi, Right, RightAnti, RightMark, RightSemi,
};
use datafusion::common::cast::as_boolean_array;
use datafusion::common::{JoinSide, Result};
use datafusion::physical_expr_common::utils::evaluate_expressions_to_arrays;
use futures::TryStreamExt;
use hangar_compute::{NO_GROUP, positions};

use super::{Built, Join};
use crate::base::batch::batch_like;
use crate::exec::accelerated::claim::Claim;
use crate::exec::accelerated::node::{Batches, Task};

pub(super) struct Probe {
    join: Arc<Join>,
    built: Arc<Built>,
    /// Until it ends.
    input: Option<Batches>,
    /// How many partitions probe the same index.
    probes: usize,
    open: Option<Open>,
    /// For each left row, if the kind of join asks: whether it has found a match.
    left_matched: Vec<bool>,
    /// The left rows that are still to be returned by themselves, after the right side has ended.
    left_over: Range<usize>,
    task: Task,
    _claim: Claim,
}

/// A batch of the right side, whose rows may have more matches than one batch can take.
struct Open {
    batch: RecordBatch,
    /// The number of each row's key.
    ids: Vec<u32>,
    /// The next row to pair, and how many of its pairs have been made.
    next: (usize, u32),
    matched: Vec<bool>,
}

/// Rows of the left and of the right side. The left is `NO_GROUP` where it is filled with nulls.
#[derive(Default)]
struct Pairs {
    left: Vec<u32>,
    right: Vec<u32>,
}

impl Probe {
    pub(super) fn new(
        join: Arc<Join>,
        built: Arc<Built>,
        input: Batches,
        probes: usize,
        task: Task,
    ) -> Result<Self> {
        let left_rows = built.rows.num_rows();
        let marks = matches!(join.kind, Left | Full | LeftSemi | LeftAnti | LeftMark);
        let (marked, mut claim) = (if marks { left_rows } else { 0 }, built.claim.another());
        claim.resize(marked)?;
        let needs_right =
            left_rows > 0 || matches!(join.kind, Right | Full | RightAnti | RightMark);
        Ok(Self {
            input: needs_right.then_some(input),
            open: None,
            left_matched: vec![false; marked],
            left_over: 0..0,
            join,
            built,
            probes,
            task,
            _claim: claim,
        })
    }

    pub(super) async fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let time = self.task.time.clone();
        loop {
            let batch = if let Some(open) = self.open.take() {
                let batch = {
                    let _timer = time.timer();
                    self.advance(open)?
                };
                tokio::task::coop::consume_budget().await;
                batch
            } else if let Some(input) = &mut self.input {
                let next = input.try_next().await?;
                let _timer = time.timer();
                match next {
                    Some(batch) => self.open = Some(self.look_up(batch)?),
                    None => self.end(),
                }
                None
            } else if !self.left_over.is_empty() {
                let _timer = time.timer();
                Some(self.next_left_over()?)
            } else {
                return Ok(None);
            };
            if let Some(batch) = batch.filter(|batch| batch.num_rows() > 0) {
                return Ok(Some(batch));
            }
        }
    }

    fn look_up(&self, batch: RecordBatch) -> Result<Open> {
        let keys = evaluate_expressions_to_arrays(&self.join.keys[1], &batch)?;
        Ok(Open {
            ids: self.built.index.find(&keys)?,
            next: (0, 0),
            matched: vec![false; batch.num_rows()],
            batch,
        })
    }

    /// Joins some more rows of `open`, and keeps it if there are others.
    fn advance(&mut self, mut open: Open) -> Result<Option<RecordBatch>> {
        let (kind, first) = (self.join.kind, open.next.0);
        let returns_pairs = matches!(kind, Inner | Left | Right | Full);
        let mut pairs = Pairs::default();
        if returns_pairs || self.join.filter.is_some() {
            pairs = self.pair(&mut open);
            self.apply_filter(&mut pairs, &open.batch)?;
            if !self.left_matched.is_empty() {
                (pairs.left.iter()).for_each(|&row| self.left_matched[row as usize] = true);
            }
            if kind != Inner {
                (pairs.right.iter()).for_each(|&row| open.matched[row as usize] = true);
            }
        } else {
            self.mark_keys(&mut open);
        }
        let is_done = open.next.0 == open.ids.len();
        let batch = match kind {
            Right | Full => {
                let pairs = pairs.with_unmatched(first..open.next.0, &open.matched);
                Some(self.output(pairs, Some(&open.batch), &[])?)
            }
            Inner | Left => Some(self.output(pairs, Some(&open.batch), &[])?),
            RightSemi | RightAnti | RightMark if is_done => {
                let is_kept = |matched: bool| kind == RightMark || matched == (kind == RightSemi);
                let right = rows_where(&open.matched, is_kept);
                let pairs = Pairs {
                    right,
                    ..Pairs::default()
                };
                Some(self.output(pairs, Some(&open.batch), &open.matched)?)
            }
            _ => None,
        };
        self.open = (!is_done).then_some(open);
        Ok(batch)
    }

    /// The next rows with equal keys, about a batch of them.
    fn pair(&self, open: &mut Open) -> Pairs {
        let index = &self.built.index;
        if index.is_unique() {
            open.next.0 = open.ids.len();
            if !open.ids.contains(&NO_GROUP) {
                let right = (0..open.ids.len() as u32).collect();
                return Pairs {
                    left: open.ids.clone(),
                    right,
                };
            }
            let right = rows_where(&open.ids, |id| id != NO_GROUP);
            let left = right.iter().map(|&row| open.ids[row as usize]).collect();
            return Pairs { left, right };
        }
        let most = self.task.batch_rows();
        let (mut left, mut right) = (Vec::with_capacity(most), Vec::with_capacity(most));
        while let Some(&id) = open.ids.get(open.next.0) {
            let ((row, made), places) = (open.next, index.places(id));
            for place in places.start + made..places.end {
                if left.len() == most {
                    open.next.1 = place - places.start;
                    return Pairs { left, right };
                }
                left.push(index.row(place));
                right.push(row as u32);
            }
            open.next = (row + 1, 0);
        }
        Pairs { left, right }
    }

    /// With no filter and no pairs to return, it is enough to know which keys both sides have.
    fn mark_keys(&mut self, open: &mut Open) {
        let (index, marks) = (&self.built.index, &mut self.left_matched);
        open.next.0 = open.ids.len();
        if marks.is_empty() {
            open.matched = open.ids.iter().map(|&id| id != NO_GROUP).collect();
            return;
        }
        for places in open.ids.iter().map(|&id| index.places(id)) {
            if !places.is_empty() && !marks[index.row(places.start) as usize] {
                places.for_each(|place| marks[index.row(place) as usize] = true);
            }
        }
    }

    fn apply_filter(&self, pairs: &mut Pairs, right: &RecordBatch) -> Result<()> {
        let Some(filter) = self.join.filter.as_ref().filter(|_| !pairs.left.is_empty()) else {
            return Ok(());
        };
        let Pairs {
            left: lefts,
            right: rights,
        } = std::mem::take(pairs);
        let (lefts, rights) = (UInt32Array::from(lefts), UInt32Array::from(rights));
        let columns = filter.column_indices().iter().map(|it| match it.side {
            JoinSide::Left => take(self.built.rows.column(it.index), &lefts, None),
            _ => take(right.column(it.index), &rights, None),
        });
        let tested = batch_like(
            filter.schema(),
            columns.collect::<Result<_, _>>()?,
            lefts.len(),
        )?;
        let passes = filter
            .expression()
            .evaluate(&tested)?
            .into_array(lefts.len())?;
        let passes = as_boolean_array(&passes)?;
        let passes = match passes.nulls() {
            Some(valid) => passes.values() & valid.inner(),
            None => passes.values().clone(),
        };
        let kept = positions(&passes);
        let pick = |rows: &[u32]| kept.iter().map(|&pair| rows[pair as usize]).collect();
        (pairs.left, pairs.right) = (pick(lefts.values()), pick(rights.values()));
        Ok(())
    }

    /// The last partition to end gets the marks of all, and returns the rows that they decide.
    fn end(&mut self) {
        self.input = None;
        let (all, ended) = &mut *self.built.matched.lock();
        (self.left_matched.iter_mut().zip(&*all)).for_each(|(own, other)| *own |= other);
        *ended += 1;
        if *ended == self.probes {
            (*all, *ended, self.left_over) = (Vec::new(), 0, 0..self.left_matched.len());
        } else {
            *all = std::mem::take(&mut self.left_matched);
        }
    }

    fn next_left_over(&mut self) -> Result<RecordBatch> {
        let (first, kind) = (self.left_over.start, self.join.kind);
        self.left_over.start = self.left_over.end.min(first + self.task.batch_rows());
        let matched = &self.left_matched[first..self.left_over.start];
        let is_kept = |matched: bool| kind == LeftMark || matched == (kind == LeftSemi);
        let mut left = rows_where(matched, is_kept);
        left.iter_mut().for_each(|row| *row += first as u32);
        self.output(
            Pairs {
                left,
                ..Pairs::default()
            },
            None,
            matched,
        )
    }

    /// With no `right` batch, its columns are null.
    fn output(
        &self,
        pairs: Pairs,
        right: Option<&RecordBatch>,
        marks: &[bool],
    ) -> Result<RecordBatch> {
        let Pairs {
            left: mut lefts,
            right: rights,
        } = pairs;
        let rows = lefts.len().max(rights.len());
        let mut filled = None;
        if matches!(self.join.kind, Right | Full) && lefts.contains(&NO_GROUP) {
            let valid = BooleanBuffer::collect_bool(rows, |row| lefts[row] != NO_GROUP);
            filled = Some(NullBuffer::new(valid));
            lefts
                .iter_mut()
                .for_each(|row| *row = if *row == NO_GROUP { 0 } else { *row });
        }
        let is_whole = right.is_some_and(|batch| batch.num_rows() == rows)
            && (0..).zip(&rights).fold(0, |all, (a, b)| all | (a ^ b)) == 0;
        let (lefts, rights) = (
            UInt32Array::new(lefts.into(), filled),
            UInt32Array::from(rights),
        );
        let (left, schema) = (&self.built.rows, &self.task.schema);
        let columns = self.join.columns.iter().zip(schema.fields()).enumerate();
        let columns = columns.map(|(output, (&(side, column), field))| match (side, right) {
            (JoinSide::Left, _) if left.num_rows() > 0 => match self.join.codes.contains(&output) {
                true => DictionaryArray::try_new(lefts.clone(), Arc::clone(left.column(column)))
                    .map(|it| Arc::new(it) as _),
                false => take(left.column(column), &lefts, None),
            },
            (JoinSide::Right, Some(right)) if is_whole => Ok(Arc::clone(right.column(column))),
            (JoinSide::Right, Some(right)) => take(right.column(column), &rights, None),
            (JoinSide::None, _) => Ok(Arc::new(BooleanArray::from(marks.to_vec())) as ArrayRef),
            _ => Ok(new_null_array(field.data_type(), rows)),
        });
        batch_like(schema, columns.collect::<Result<_, _>>()?, rows)
    }
}

impl Pairs {
    /// With each of the right side's `rows` that has no match, in its place.
    fn with_unmatched(self, rows: Range<usize>, matched: &[bool]) -> Self {
        let (mut all, mut taken) = (Self::default(), 0);
        for row in rows.filter(|&row| !matched[row]).map(|row| row as u32) {
            while self.right.get(taken).is_some_and(|&earlier| earlier < row) {
                all.left.push(self.left[taken]);
                all.right.push(self.right[taken]);
                taken += 1;
            }
            all.left.push(NO_GROUP);
            all.right.push(row);
        }
        all.left.extend(&self.left[taken..]);
        all.right.extend(&self.right[taken..]);
        all
    }
}

fn rows_where<T: Copy>(values: &[T], test: impl Fn(T) -> bool) -> Vec<u32> {
    positions(&BooleanBuffer::collect_bool(values.len(), |row| {
        test(values[row])
    }))
}
