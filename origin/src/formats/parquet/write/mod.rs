//! Writes a table's rows so that other readers find the logical types that its files have.

mod columns;

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions, new_empty_array};
use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use arrow::error::ArrowError;
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::arrow::{ARROW_SCHEMA_META_KEY, ArrowSchemaConverter, encode_arrow_schema};
use parquet::errors::ParquetError;
use parquet::file::metadata::{FileMetaData, KeyValue};
use parquet::file::properties::WriterProperties;
use parquet::schema::types::{SchemaDescPtr, SchemaDescriptor};

use self::columns::store;
use super::annotate::annotate;
use super::file::ParquetFile;
use super::of_file::of_file;
use super::{declared, geoparquet};
use crate::schema::conform::strict_cast;
use crate::schema::logical::meaning::Meaning;

/// How rows of one schema are written to Parquet.
#[derive(Debug)]
pub struct Encoder {
    columns: Vec<(FieldRef, Meaning)>,
    schema: SchemaRef,
    descriptor: SchemaDescPtr,
    footer: Vec<KeyValue>,
}

impl Encoder {
    /// `neighbours` are the files that the new ones should be like.
    pub fn new(
        columns: Vec<(FieldRef, Meaning)>,
        neighbours: &[Arc<ParquetFile>],
    ) -> Result<Self, ParquetError> {
        let (mut fields, mut annotations) = (Vec::new(), Vec::new());
        for (field, meaning) in &columns {
            let stored = store(field, &new_empty_array(field.data_type()), meaning, false)?;
            fields.push(stored.field);
            annotations.extend(stored.annotations);
        }
        let stored = Schema::new(fields);
        let descriptor = Arc::new(ArrowSchemaConverter::new().convert(&stored)?);
        let descriptor = annotate(&descriptor, annotations)?;
        let shapes = geoparquet::write(&columns);
        let declared = declared_schema(&stored, &descriptor, neighbours)?;
        Ok(Self {
            footer: declared.into_iter().chain(shapes).collect(),
            schema: Arc::new(stored),
            columns,
            descriptor,
        })
    }

    /// The schema of the batches that [`encode`](Self::encode) gives.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// Options for the parquet crate's writer.
    pub fn options(
        &self,
        properties: WriterProperties,
        declare_schema: bool,
    ) -> ArrowWriterOptions {
        let mut footer = properties.key_value_metadata().cloned().unwrap_or_default();
        for pair in &self.footer {
            let is_wanted = declare_schema || pair.key != ARROW_SCHEMA_META_KEY;
            if is_wanted && footer.iter().all(|given| given.key != pair.key) {
                footer.push(pair.clone());
            }
        }
        let properties = properties.into_builder();
        ArrowWriterOptions::new()
            .with_properties(properties.set_key_value_metadata(Some(footer)).build())
            .with_parquet_schema(SchemaDescriptor::clone(&self.descriptor))
            .with_skip_arrow_metadata(true)
    }

    /// `batch` as it is handed to the writer. A value that its logical type cannot hold is an error.
    pub fn encode(&self, batch: &RecordBatch) -> Result<RecordBatch, ArrowError> {
        let columns = self.columns.iter().zip(batch.columns());
        let columns = columns.map(|((field, meaning), values)| {
            let values = strict_cast(values, field.data_type())?;
            match store(field, &values, meaning, false) {
                Err(ArrowError::CastError(reason)) => Err(ArrowError::CastError(format!(
                    "column '{}': {reason}",
                    field.name()
                ))),
                stored => Ok(stored?.values),
            }
        });
        RecordBatch::try_new_with_options(
            self.schema.clone(),
            columns.collect::<Result<_, _>>()?,
            &RecordBatchOptions::new().with_row_count(Some(batch.num_rows())),
        )
    }
}

/// The Arrow schema to store in the footer.
///
/// Polars takes its types from that schema if there is one, and refuses a folder whose files
/// differ. So the new files say what a neighbour says, be it nothing, if it gives the same types.
fn declared_schema(
    stored: &Schema,
    descriptor: &SchemaDescPtr,
    neighbours: &[Arc<ParquetFile>],
) -> Result<Option<KeyValue>, ParquetError> {
    let pair =
        |schema: &Schema| KeyValue::new(ARROW_SCHEMA_META_KEY.into(), encode_arrow_schema(schema));
    let read_back = |declared: Option<KeyValue>| {
        let footer = declared.map(|declared| vec![declared]);
        of_file(&FileMetaData::new(
            1,
            0,
            None,
            footer,
            descriptor.clone(),
            None,
        ))
    };
    let own = Some(pair(stored));
    let types = read_back(own.clone())?;
    let is_twin = |file: &&Arc<ParquetFile>| file.types().decoded == types.decoded;
    let Some(model) = neighbours.iter().find(is_twin).or(neighbours.first()) else {
        return Ok(own);
    };
    // What it says of the file as a whole, such as a pandas index, is not true of other rows.
    let theirs = declared::schema(model.metadata().file_metadata());
    let theirs = theirs.map(|schema| pair(&Schema::new(schema.fields)));
    let fits =
        (theirs.is_none() || is_twin(&model)) && read_back(theirs.clone())?.shown == types.shown;
    Ok(if fits { theirs } else { own })
}
