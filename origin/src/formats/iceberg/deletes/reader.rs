//! Reads columns of the Parquet files that a mask is made from.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::FieldRef;
use arrow::error::ArrowError;

use super::file::DeleteFile;
use crate::error::{OriginError, Result};
use crate::formats::iceberg::columns::Columns;
use crate::formats::logged::file::{MappedName, Matching, open_parquet};
use crate::formats::parquet::table::ParquetFolder;
use crate::formats::seam::data_file::DataFile;
use crate::stores::access::{Stores, blocking};

pub(super) const PARALLEL_FILES: usize = 8;
const BATCH_ROWS: usize = 8192;

pub(crate) struct Reader<'a> {
    pub stores: &'a Stores,
    pub parquet: &'a ParquetFolder,
    pub columns: &'a Columns,
}

impl Reader<'_> {
    /// Opens a delete file, which must have all of `fields`: one that read as null would delete
    /// the wrong rows.
    pub(super) async fn open(
        &self,
        file: &DeleteFile,
        mapping: Option<Arc<[MappedName]>>,
        fields: &[FieldRef],
    ) -> Result<Arc<dyn DataFile>> {
        // The tools that move a table write its delete files anew, and may record the old sizes.
        let found = self.stores.stat(&file.url).await?;
        let constants = Vec::new();
        let matching = Matching::Ids { mapping, constants };
        let data = open_parquet(self.parquet, self.stores, &found, &matching).await?;
        for field in fields {
            let id = field.name().split('=').next().unwrap_or_default();
            if !data.has_column(id) {
                let reason = format!("it lacks the field {id}, by which it deletes");
                return Err(OriginError::invalid_log(&file.url, reason));
            }
        }
        Ok(data)
    }

    /// Hands every batch of `fields` to `step`, in order and off the async threads.
    pub(super) async fn fold<S: Send + 'static>(
        &self,
        file: &dyn DataFile,
        fields: &[FieldRef],
        mut state: S,
        step: fn(&mut S, &RecordBatch) -> Result<(), ArrowError>,
    ) -> Result<S> {
        let url = &file.file_ref().url;
        for split in 0..file.splits() {
            let bytes = file.fetch(self.stores, split, fields).await?;
            let (rows, name) = (file.rows(split), url.clone());
            let decode = move || {
                for batch in bytes.decode(BATCH_ROWS, 0..rows) {
                    step(&mut state, &batch?).map_err(|it| OriginError::invalid_log(&name, it))?;
                }
                Ok(state)
            };
            state = blocking(url, decode).await?;
        }
        Ok(state)
    }
}
