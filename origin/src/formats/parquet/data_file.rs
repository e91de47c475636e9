//! A Parquet file as the seam sees it: each row group is a split.

use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, SchemaRef};
use futures::future::BoxFuture;

use super::blanks;
use super::file::ParquetFile;
use super::read::{RowGroupBytes, fetch};
use crate::error::Result;
use crate::formats::folder::file::FolderFile;
use crate::formats::seam::data_file::{Batches, DataFile, SplitBytes};
use crate::formats::seam::statistics::ColumnStatistics;
use crate::stores::access::Stores;
use crate::stores::version::FileRef;

impl DataFile for ParquetFile {
    fn file_ref(&self) -> &FileRef {
        Self::file_ref(self)
    }

    fn splits(&self) -> usize {
        self.row_groups()
    }

    fn rows(&self, split: usize) -> usize {
        Self::rows(self, split)
    }

    fn has_column(&self, name: &str) -> bool {
        Self::has_column(self, name)
    }

    fn stored_bytes(&self, split: usize, name: &str) -> u64 {
        self.compressed_bytes(split, name)
    }

    fn statistics(&self, field: &Field) -> ColumnStatistics {
        Self::statistics(self, field)
    }

    fn fetch<'a>(
        &'a self,
        stores: &'a Stores,
        split: usize,
        fields: &'a [FieldRef],
    ) -> BoxFuture<'a, Result<Arc<dyn SplitBytes>>> {
        Box::pin(async move { Ok(Arc::new(fetch(stores, self, split, fields).await?) as _) })
    }
}

impl SplitBytes for RowGroupBytes {
    fn origin_bytes(&self) -> u64 {
        Self::origin_bytes(self)
    }

    fn select(&self, keep: &dyn Fn(usize) -> bool) -> Arc<dyn SplitBytes> {
        Arc::new(Self::select(self, keep))
    }

    fn decode(&self, batch_rows: usize, rows: Range<usize>) -> Batches {
        Box::new(
            self.clone()
                .into_range_reader(batch_rows, rows.start, rows.len()),
        )
    }
}

impl FolderFile for ParquetFile {
    fn schema(&self) -> &SchemaRef {
        Self::schema(self)
    }

    fn type_of_values(&self, field: &Field) -> DataType {
        blanks::type_of_values(self, field)
    }

    /// Before version 2, DuckDB could name the folder of nulls `NULL`.
    fn writes_null_as_word(&self) -> bool {
        let writer = self
            .metadata()
            .file_metadata()
            .created_by()
            .unwrap_or_default();
        writer == "DuckDB"
            || ["DuckDB version v0.", "DuckDB version v1."]
                .iter()
                .any(|old| writer.starts_with(old))
    }
}
