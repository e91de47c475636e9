//! Computes a function of one column of strings once for each value.
//!
//! Looking a value up takes time too. So it is done for dictionary codes, which are quick to find,
//! and for a function that has proved slow, for as long as enough values come again.

use std::sync::Arc;
use std::time::Instant;

use arrow::array::{Array, ArrayRef, AsArray, UInt32Array};
use arrow::compute::{concat, interleave, take};
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::physical_expr::PhysicalExprRef;
use hangar_compute::{Groups, KeyLayout, decoded};

use super::claim::Claim;
use crate::base::batch::batch_like;

/// A function is slow if it took more nanoseconds a row than this, in each of the first batches.
const SLOW_NANOS: u128 = 80;
const TIMED_BATCHES: usize = 3;
/// All is forgotten once it takes this much room, or this part of query memory.
const MOST_BYTES: usize = 64 << 20;
const PARTS_OF_MEMORY: usize = 64;
const MOST_PIECES: usize = 64;

pub(super) struct Memo {
    /// Over a batch of that one column.
    function: PhysicalExprRef,
    schema: SchemaRef,
    layout: KeyLayout,
    values: Groups,
    results: Vec<ArrayRef>,
    /// For each value, where its result is among `results`.
    places: Vec<(usize, usize)>,
    result_bytes: usize,
    rows: usize,
    /// `None` once it is known not to pay.
    slow_batches: Option<usize>,
    most_bytes: usize,
    claim: Claim,
}

impl Memo {
    pub(super) fn new(
        function: PhysicalExprRef,
        schema: SchemaRef,
        context: &TaskContext,
    ) -> Option<Self> {
        let layout = KeyLayout::new([schema.field(0).data_type().clone()])?;
        Some(Self {
            function,
            schema,
            values: Groups::new(&layout),
            layout,
            results: Vec::new(),
            places: Vec::new(),
            result_bytes: 0,
            rows: 0,
            slow_batches: Some(0),
            most_bytes: match context.memory_pool().memory_limit() {
                MemoryLimit::Finite(all) => MOST_BYTES.min(all / PARTS_OF_MEMORY),
                _ => MOST_BYTES,
            },
            claim: Claim::new("HangarMemo", false, context),
        })
    }

    pub(super) fn evaluate(&mut self, column: &ArrayRef) -> Result<ArrayRef> {
        let codes = column.as_any_dictionary_opt();
        let repeats = codes.is_some_and(|codes| codes.values().len() <= column.len());
        if !column.is_empty() && (repeats || self.slow_batches == Some(TIMED_BATCHES)) {
            return self.recall(column);
        }
        let start = Instant::now();
        let results = self.compute(column)?;
        let is_slow = start.elapsed().as_nanos() > SLOW_NANOS * column.len() as u128;
        self.slow_batches = self.slow_batches.filter(|_| is_slow).map(|it| it + 1);
        Ok(results)
    }

    fn compute(&self, column: &ArrayRef) -> Result<ArrayRef> {
        let batch = batch_like(&self.schema, vec![decoded(column)?], column.len())?;
        self.function.evaluate(&batch)?.into_array(column.len())
    }

    fn recall(&mut self, column: &ArrayRef) -> Result<ArrayRef> {
        let (known, mut ids) = (self.values.count(), Vec::new());
        self.values.assign(&[Arc::clone(column)], &mut ids)?;
        self.rows += ids.len();
        let mut new_rows = vec![0; self.values.count() - known];
        if !new_rows.is_empty() {
            for (row, id) in (0..).zip(&ids).filter(|(_, id)| **id >= known) {
                new_rows[id - known] = row;
            }
            let results = self.compute(&take(column, &UInt32Array::from(new_rows), None)?)?;
            self.keep(results)?;
        }
        let pieces: Vec<&dyn Array> = self.results.iter().map(AsRef::as_ref).collect();
        let results = match pieces[..] {
            [all] => {
                let ids = UInt32Array::from_iter_values(ids.iter().map(|&id| id as u32));
                take(all, &ids, None)?
            }
            _ => interleave(
                &pieces,
                &Vec::from_iter(ids.iter().map(|&id| self.places[id])),
            )?,
        };
        let bytes = self.values.bytes() + size_of_val(&self.places[..]) + self.result_bytes;
        if bytes > self.most_bytes || self.claim.resize(bytes).is_err() {
            self.forget()?;
        }
        Ok(results)
    }

    fn keep(&mut self, results: ArrayRef) -> Result<()> {
        let piece = self.results.len();
        self.places
            .extend((0..results.len()).map(|row| (piece, row)));
        self.result_bytes += results.get_array_memory_size();
        self.results.push(results);
        if piece == MOST_PIECES {
            let pieces: Vec<&dyn Array> = self.results.iter().map(AsRef::as_ref).collect();
            self.results = vec![concat(&pieces)?];
            self.places = (0..self.places.len()).map(|row| (0, row)).collect();
        }
        Ok(())
    }

    fn forget(&mut self) -> Result<()> {
        if self.values.count() * 4 > self.rows * 3 {
            self.slow_batches = None;
        }
        self.values = Groups::new(&self.layout);
        (self.results, self.places) = Default::default();
        (self.result_bytes, self.rows) = (0, 0);
        self.claim.resize(0)
    }
}
