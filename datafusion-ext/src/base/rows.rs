//! The result of a statement.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use arrow::array::{RecordBatch, UInt64Array};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt, TryStreamExt};

use super::sql_error::{Result, SqlError};

/// How the result cache took part in a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reuse {
    /// The entry of the same query was replayed.
    Exact,
    /// The entry of a wider query was filtered again.
    Subsumed,
    /// The same query was running for another caller, and its result was shared.
    Shared,
}

/// The batches of a result, as a stream. Dropping it cancels the query.
pub struct Rows {
    schema: SchemaRef,
    batches: BoxStream<'static, Result<RecordBatch>>,
    affected_rows: Option<u64>,
    reuse: Option<Reuse>,
}

impl Rows {
    /// The schema of every batch. It has no fields for a statement that returns nothing.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// The number of rows that `INSERT` or `COPY` wrote.
    pub fn affected_rows(&self) -> Option<u64> {
        self.affected_rows
    }

    /// Whether the result came from the result cache, and how.
    pub fn reuse(&self) -> Option<Reuse> {
        self.reuse
    }

    /// Reads the whole result into memory.
    pub async fn collect_batches(self) -> Result<Vec<RecordBatch>> {
        self.try_collect().await
    }

    pub(crate) fn new(
        schema: SchemaRef,
        batches: impl Stream<Item = Result<RecordBatch>> + Send + 'static,
    ) -> Self {
        let batches = AssertUnwindSafe(batches)
            .catch_unwind()
            .map(|batch| batch.unwrap_or_else(|panic| Err(SqlError::panicked(&*panic))));
        Self {
            schema,
            batches: batches.fuse().boxed(),
            affected_rows: None,
            reuse: None,
        }
    }

    pub(crate) fn of(schema: SchemaRef, batches: Vec<RecordBatch>) -> Self {
        Self::new(schema, stream::iter(batches).map(Ok))
    }

    pub(crate) fn one(batch: RecordBatch) -> Self {
        Self::of(batch.schema(), vec![batch])
    }

    pub(crate) fn none() -> Self {
        Self::of(Arc::new(Schema::empty()), Vec::new())
    }

    pub(crate) fn written(count: u64) -> Result<Self> {
        let column = Arc::new(UInt64Array::from(vec![count]));
        let mut rows = Self::one(RecordBatch::try_new(Self::written_schema(), vec![column])?);
        rows.affected_rows = Some(count);
        Ok(rows)
    }

    pub(crate) fn written_schema() -> SchemaRef {
        let count = Field::new("count", DataType::UInt64, false);
        Arc::new(Schema::new(vec![count]))
    }

    pub(crate) fn reused(mut self, reuse: Reuse) -> Self {
        self.reuse = Some(reuse);
        self
    }

    /// Waits for the first row, so that a failure up to there can be retried unseen.
    pub(crate) async fn started(mut self) -> Result<Self> {
        while let Some(batch) = self.batches.try_next().await? {
            if batch.num_rows() > 0 {
                self.batches = stream::iter([Ok(batch)]).chain(self.batches).boxed();
                break;
            }
        }
        Ok(self)
    }
}

impl Stream for Rows {
    type Item = Result<RecordBatch, SqlError>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let item = ready!(self.batches.poll_next_unpin(cx));
        if !matches!(item, Some(Ok(_))) {
            // Frees the query's memory now, and lets no row follow an error.
            self.batches = stream::empty().boxed();
        }
        Poll::Ready(item)
    }
}

impl fmt::Debug for Rows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rows")
            .field("schema", &self.schema)
            .field("reuse", &self.reuse)
            .finish_non_exhaustive()
    }
}
