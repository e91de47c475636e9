//! One execution of a query, recorded as it streams, and shared by all who ask for it meanwhile.
//!
//! No task owns the execution: whichever caller needs the next batch polls for it, so any caller
//! may stall or leave, and the query is cancelled when the last has left. The first caller gets
//! batches as they come. The others wait for the whole result, so that if it outgrows the cache
//! they have sent nothing, and can run the query for themselves.

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Weak};
use std::time::{Instant, SystemTime};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;

use super::detach::detach;
use super::entries::Entry;
use super::{Entries, Key, ResultCache, Shape};
use crate::base::rows::Rows;
use crate::base::sql_error::{Result, SqlError};

pub(super) struct Run {
    cache: ResultCache,
    key: Arc<Key>,
    schema: SchemaRef,
    state: Mutex<State>,
}

struct State {
    batches: Vec<RecordBatch>,
    /// What the batches have reserved.
    bytes: usize,
    shape: Option<Shape>,
    next: Next,
}

enum Next {
    /// Resolves once this state has moved on.
    Step(Shared<BoxFuture<'static, ()>>),
    Whole,
    Failed(SqlError),
    /// The rest of the result, until the first caller takes it.
    Outgrown(Option<Rows>),
}

/// Where the first caller has got to.
enum Cursor {
    Recorded(Arc<Run>, usize),
    Beyond(Rows),
}

impl Run {
    pub fn new(cache: ResultCache, key: Arc<Key>, shape: Option<Shape>, rows: Rows) -> Arc<Self> {
        Arc::new_cyclic(|run| Self {
            cache,
            key,
            schema: Arc::clone(rows.schema()),
            state: Mutex::new(State {
                batches: Vec::new(),
                bytes: 0,
                shape,
                next: step(run.clone(), rows),
            }),
        })
    }

    /// The first caller's rows.
    pub fn lead(self: Arc<Self>) -> Rows {
        let schema = Arc::clone(&self.schema);
        Rows::new(
            schema,
            stream::try_unfold(Cursor::Recorded(self, 0), Cursor::next),
        )
    }

    /// The whole result, or `None` if it is too large to hold.
    pub async fn follow(&self) -> Result<Option<Rows>> {
        loop {
            let step = {
                let state = self.state.lock();
                match &state.next {
                    Next::Step(step) => step.clone(),
                    Next::Whole => {
                        return Ok(Some(Rows::of(
                            Arc::clone(&self.schema),
                            state.batches.clone(),
                        )));
                    }
                    Next::Failed(error) => return Err(error.clone()),
                    Next::Outgrown(_) => return Ok(None),
                }
            };
            step.await;
        }
    }

    fn advance(self: Arc<Self>, item: Option<Result<RecordBatch>>, rest: Rows) {
        // Copied before the lock is taken.
        let item = item.map(|batch| batch.map(|batch| (detach(&batch), batch)));
        let mut state = self.state.lock();
        let next = match item {
            Some(Ok((_, batch))) if batch.num_rows() == 0 => step(Arc::downgrade(&self), rest),
            Some(Ok((copy, batch))) => {
                if copy.is_ok_and(|copy| self.keep(&mut state, copy)) {
                    step(Arc::downgrade(&self), rest)
                } else {
                    state.batches.push(batch);
                    Next::Outgrown(Some(rest))
                }
            }
            Some(Err(error)) => Next::Failed(error),
            None => Next::Whole,
        };
        if !matches!(next, Next::Step(_)) {
            // Under one lock, so that a newcomer finds either the run or its entry.
            let mut entries = self.cache.entries.lock();
            self.unlist(&mut entries);
            if matches!(next, Next::Whole) {
                self.publish(&mut state, &mut entries);
            }
        }
        state.next = next;
    }

    fn keep(&self, state: &mut State, batch: RecordBatch) -> bool {
        let bytes = batch.get_array_memory_size() + size_of::<RecordBatch>();
        let mut entries = self.cache.entries.lock();
        if state.bytes + bytes > self.cache.options.entry_bytes {
            entries.mark_too_large(&self.key);
            return false;
        }
        let reserved = entries.reserve(bytes);
        if reserved {
            state.bytes += bytes;
            state.batches.push(batch);
        }
        reserved
    }

    fn publish(&self, state: &mut State, entries: &mut Entries) {
        let recorded = std::mem::take(&mut state.bytes);
        entries.stats.recording_bytes -= recorded;
        let shape = state.shape.take();
        let about = self.key.bytes() + self.schema.fields().size() + size_of::<Entry>();
        let bytes = recorded + about + shape.as_ref().map_or(0, Shape::bytes);
        if bytes <= self.cache.options.entry_bytes {
            entries.insert(Entry {
                key: Arc::clone(&self.key),
                shape,
                schema: Arc::clone(&self.schema),
                batches: state.batches.clone(),
                bytes,
                made: Instant::now(),
                created: SystemTime::now(),
                hits: AtomicU64::new(0),
            });
        }
    }

    /// Leaves alone a later run of the same query.
    fn unlist(&self, entries: &mut Entries) {
        if entries
            .running
            .get(&self.key)
            .is_some_and(|run| std::ptr::eq(run.as_ptr(), self))
        {
            entries.running.remove(&self.key);
        }
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        let reserved = self.state.get_mut().bytes;
        let mut entries = self.cache.entries.lock();
        entries.stats.recording_bytes -= reserved;
        self.unlist(&mut entries);
    }
}

fn step(run: Weak<Run>, mut rows: Rows) -> Next {
    let step = async move {
        let item = rows.next().await;
        if let Some(run) = run.upgrade() {
            run.advance(item, rows);
        }
    };
    Next::Step(step.boxed().shared())
}

impl Cursor {
    async fn next(mut self) -> Result<Option<(RecordBatch, Self)>> {
        loop {
            let (run, index) = match self {
                Self::Beyond(mut rows) => {
                    return Ok(rows
                        .try_next()
                        .await?
                        .map(|batch| (batch, Self::Beyond(rows))));
                }
                Self::Recorded(ref run, index) => (Arc::clone(run), index),
            };
            let step = {
                let mut state = run.state.lock();
                if let Some(batch) = state.batches.get(index).cloned() {
                    return Ok(Some((batch, Self::Recorded(Arc::clone(&run), index + 1))));
                }
                match &mut state.next {
                    Next::Step(step) => step.clone(),
                    Next::Failed(error) => return Err(error.clone()),
                    Next::Whole => return Ok(None),
                    Next::Outgrown(rest) => {
                        let taken = || SqlError::internal("the rest of a result was taken twice");
                        self = Self::Beyond(rest.take().ok_or_else(taken)?);
                        continue;
                    }
                }
            };
            step.await;
        }
    }
}
