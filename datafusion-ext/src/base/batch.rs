//! Record batches that keep their row count when they have no columns.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::Result;

pub(crate) fn batch_of(
    schema: &SchemaRef,
    columns: Vec<ArrayRef>,
    rows: usize,
) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(
        Arc::clone(schema),
        columns,
        &options,
    )?)
}

/// The same, where a column may have another type than its field, as dictionary codes do.
pub(crate) fn batch_like(
    schema: &SchemaRef,
    columns: Vec<ArrayRef>,
    rows: usize,
) -> Result<RecordBatch> {
    let pairs = schema.fields().iter().zip(&columns);
    let fits = |(field, column): (&Arc<Field>, &ArrayRef)| {
        field.data_type() == column.data_type() && (field.is_nullable() || column.null_count() == 0)
    };
    if pairs.clone().all(fits) {
        return batch_of(schema, columns, rows);
    }
    let fields = pairs.map(|(field, column)| {
        Field::clone(field)
            .with_data_type(column.data_type().clone())
            .with_nullable(true)
    });
    batch_of(
        &Arc::new(Schema::new(fields.collect::<Vec<_>>())),
        columns,
        rows,
    )
}

/// The columns of `batch` under other names, or with other fields marked as nullable.
pub(crate) fn with_schema(batch: RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let (_, columns, rows) = batch.into_parts();
    batch_of(schema, columns, rows)
}

/// `batch` in parts of at most `rows` rows.
pub(crate) fn slices(batch: RecordBatch, rows: usize) -> impl Iterator<Item = RecordBatch> {
    let starts = (0..batch.num_rows()).step_by(rows);
    starts.map(move |start| batch.slice(start, rows.min(batch.num_rows() - start)))
}
