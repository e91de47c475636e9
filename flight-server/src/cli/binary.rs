//! A result as a Parquet or Arrow file. Both stream, and neither seeks, so a pipe can take them.

use std::io::Write;
use std::sync::Arc;

use anyhow::Result;
use arrow::array::RecordBatch;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use arrow::ipc::writer::FileWriter;
use futures::TryStreamExt;
use hangar_origin::{Encoder, Meaning};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use super::answer::Answer;
use super::json::distinct_names;

const ROW_GROUP_BYTES: usize = 128 << 20;

pub(super) async fn parquet(mut answer: Answer, out: &mut dyn Write) -> Result<usize> {
    let schema = portable(&answer.schema);
    let columns = schema
        .fields()
        .iter()
        .map(|field| (Arc::clone(field), Meaning::Plain));
    let encoder = Encoder::new(columns.collect(), &[])?;
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_max_row_group_bytes(Some(ROW_GROUP_BYTES));
    let (stored, options) = (
        Arc::clone(encoder.schema()),
        encoder.options(properties.build(), true),
    );
    // This writer wants a sink that can go to another thread, which `out` cannot.
    let mut writer = ArrowWriter::try_new_with_options(Vec::new(), stored, options)?;
    let mut rows = 0;
    while let Some(batch) = next(&mut answer, &schema).await? {
        rows += batch.num_rows();
        writer.write(&encoder.encode(&batch)?)?;
        out.write_all(&std::mem::take(writer.inner_mut()))?;
    }
    out.write_all(&writer.into_inner()?)?;
    Ok(rows)
}

pub(super) async fn arrow(mut answer: Answer, out: &mut dyn Write) -> Result<usize> {
    let schema = portable(&answer.schema);
    let (mut writer, mut rows) = (FileWriter::try_new(Vec::new(), &schema)?, 0);
    while let Some(batch) = next(&mut answer, &schema).await? {
        rows += batch.num_rows();
        writer.write(&batch)?;
        // Written here, so that a closed pipe is seen for what it is.
        out.write_all(&std::mem::take(writer.get_mut()))?;
    }
    out.write_all(&writer.into_inner()?)?;
    Ok(rows)
}

/// The columns with names of their own, and in types that every reader knows.
fn portable(schema: &Schema) -> SchemaRef {
    fn plain(data_type: &DataType) -> DataType {
        match data_type {
            DataType::Dictionary(_, values) => plain(values),
            DataType::Utf8View => DataType::Utf8,
            DataType::BinaryView => DataType::Binary,
            other => other.clone(),
        }
    }
    let fields = schema.fields().iter().zip(distinct_names(schema));
    let fields = fields.map(|(field, name)| Field::new(name, plain(field.data_type()), true));
    Arc::new(Schema::new(Vec::from_iter(fields)))
}

async fn next(answer: &mut Answer, schema: &SchemaRef) -> Result<Option<RecordBatch>> {
    // A stream that is always ready would otherwise never let Ctrl-C in.
    tokio::task::yield_now().await;
    let Some(batch) = answer.batches.try_next().await? else {
        return Ok(None);
    };
    let columns = batch.columns().iter().zip(schema.fields());
    let columns = columns.map(|(column, field)| cast(column, field.data_type()));
    Ok(Some(RecordBatch::try_new(
        Arc::clone(schema),
        columns.collect::<Result<_, _>>()?,
    )?))
}
