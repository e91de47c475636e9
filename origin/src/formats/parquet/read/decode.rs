//! Decodes fetched bytes into batches of the table's types.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, new_null_array};
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, RowSelector};
use parquet::arrow::{ProjectionMask, parquet_to_arrow_field_levels};

use super::fetched::Fetched;
use crate::error::Result;
use crate::formats::parquet::panics::blame_file;
use crate::schema::conform::conform;

type Failure = Box<dyn std::error::Error>;

/// Batches of the fields that were fetched, in their order and types. Columns that the file
/// lacks are null. It does no I/O, and ends after its first error.
pub struct RowGroupReader {
    fetched: Arc<Fetched>,
    batch_rows: usize,
    remaining: Range<usize>,
    /// Made on the first call, by the thread that decodes.
    decoder: Option<ParquetRecordBatchReader>,
}

impl RowGroupReader {
    pub(super) fn new(fetched: Arc<Fetched>, batch_rows: usize, rows: Range<usize>) -> Self {
        Self {
            fetched,
            // The decoder allocates for a full batch. One row over shows pages that hold too many.
            batch_rows: batch_rows.min(rows.len() + 1),
            remaining: rows,
            decoder: None,
        }
    }

    fn start(&self) -> Result<ParquetRecordBatchReader, Failure> {
        let Fetched {
            pages,
            roots,
            types,
            ..
        } = &*self.fetched;
        let descriptor = &types.descriptor;
        let mask = ProjectionMask::roots(descriptor, roots.iter().copied());
        let levels = parquet_to_arrow_field_levels(descriptor, mask, Some(types.decoded.fields()))?;
        let selection = (self.remaining.len() < pages.rows).then(|| {
            vec![
                RowSelector::skip(self.remaining.start),
                RowSelector::select(self.remaining.len()),
            ]
            .into()
        });
        Ok(ParquetRecordBatchReader::try_new_with_row_groups(
            &levels,
            pages,
            self.batch_rows,
            selection,
        )?)
    }

    fn decode(&mut self, rows: usize) -> Result<Vec<ArrayRef>, Failure> {
        if self.fetched.roots.is_empty() {
            return Ok(Vec::new());
        }
        if self.decoder.is_none() {
            self.decoder = Some(self.start()?);
        }
        match self.decoder.as_mut().and_then(Iterator::next).transpose()? {
            Some(batch) if batch.num_rows() == rows => Ok(batch.into_parts().1),
            _ => Err(format!(
                "a row group does not hold the {} rows that it claims",
                self.fetched.pages.rows
            )
            .into()),
        }
    }

    fn batch(&mut self, rows: usize) -> Result<RecordBatch, Failure> {
        let decoded = self.decode(rows)?;
        for place in &self.fetched.unvalidated {
            decoded[*place].to_data().validate_full()?;
        }
        let Fetched { schema, places, .. } = &*self.fetched;
        let columns = schema
            .fields()
            .iter()
            .zip(places)
            .map(|(field, place)| match place {
                Some(place) => conform(&decoded[*place], field.data_type())
                    .map_err(|error| format!("column '{}': {error}", field.name())),
                None => Ok(new_null_array(field.data_type(), rows)),
            });
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        Ok(RecordBatch::try_new_with_options(
            schema.clone(),
            columns.collect::<Result<_, _>>()?,
            &options,
        )?)
    }
}

impl Iterator for RowGroupReader {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        let rows = self.remaining.len().min(self.batch_rows);
        if rows == 0 {
            return None;
        }
        let url = self.fetched.url.clone();
        let batch = blame_file(&url, || self.batch(rows));
        self.remaining.start = if batch.is_ok() {
            self.remaining.start + rows
        } else {
            self.remaining.end
        };
        Some(batch)
    }
}

impl fmt::Debug for RowGroupReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "RowGroupReader(rows {:?} of {})",
            self.remaining, self.fetched.url
        )
    }
}
