//! Opens the files of a table with a log, as far as they are needed.
//!
//! Such a table is listed without reading any footer: each file starts as one placeholder split,
//! with the bounds that the log gives. Those that a filter leaves are then opened.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::physical_expr::PhysicalExprRef;

use super::HangarTable;
use crate::base::error::Result;
use crate::chunks::Split;
use crate::listing::splits_of;

impl HangarTable {
    /// This table with the files of `splits` opened. The others may still be placeholders.
    #[doc(hidden)] // for hangar-server
    pub async fn opened(&self, splits: &[Split]) -> Result<Self> {
        let files = self.version.unopened(splits);
        if files.is_empty() {
            return Ok(self.clone());
        }
        Ok(Self {
            version: self.tables.with_files(&self.version, files).await?,
            ..self.clone()
        })
    }

    /// One row group, if the listing has that version of that file. It opens no other file.
    #[doc(hidden)] // for hangar-server
    pub async fn open_split(
        &self,
        url: &str,
        version: &str,
        row_group: u32,
    ) -> Result<Option<Split>> {
        let snapshot = self.snapshot();
        let found = snapshot.find_file(url, version);
        let Some(at) = found.filter(|&at| snapshot.table_files()[at].is_placeholder) else {
            return Ok(self.split(url, version, row_group));
        };
        let origins = self.tables.chunks().origins();
        let file = origins.open_file(&snapshot.table_files()[at]).await?;
        let mut splits = splits_of(&file, snapshot.partition_values(at)).into_iter();
        Ok(splits
            .nth(row_group as usize)
            .filter(|it| *it.file().version == *version))
    }

    /// The splits in which a row may pass `filters`, none of them a placeholder, and their table.
    pub(super) async fn open_and_prune(
        mut self,
        schema: &SchemaRef,
        filters: &[PhysicalExprRef],
    ) -> Result<(Self, Arc<[Split]>)> {
        // Each round opens a file. A second is rare: it takes a filter that fails on some bounds.
        loop {
            let splits = self.prune(schema, filters);
            if self.is_pinned() || !splits.iter().any(Split::is_placeholder) {
                return Ok((self, splits));
            }
            self = self.opened(&splits).await?;
        }
    }
}
