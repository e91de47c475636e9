//! A row group of one version of one file.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{Field, FieldRef};
use hangar_cluster::ControlPlane;
use hangar_origin::seam::{DataFile, Mask, SplitBytes, shown_name};
use hangar_origin::{FileRef, Location, OriginError, Origins};
use hangar_planner::{Assignment, Plan};
use hangar_store::{ChunkKey, FileKey};

use super::reads::Reads;
use crate::base::error::Result;

/// One row group of one version of one file: the unit that is placed on a node.
#[derive(Clone)]
pub struct Split {
    pub(crate) file: Arc<SplitFile>,
    pub(crate) row_group: u32,
    pub(crate) rows: usize,
    /// The rows that the table has deleted. Chunks hold them all the same.
    pub(crate) mask: Option<Mask>,
}

/// What the splits of a file share.
pub(crate) struct SplitFile {
    /// Its version includes how the file is decoded, and so do the keys of its chunks.
    pub(crate) reference: FileRef,
    pub(crate) rows: usize,
    /// Of the whole file's mask, or 0 if it has none.
    pub(crate) mask_fingerprint: u128,
    /// A one-row array for each partition column of the table.
    pub(crate) partition_values: Vec<ArrayRef>,
    /// Absent in a plan that came over the network: only a miss needs it.
    pub(crate) footer: Option<Arc<dyn DataFile>>,
    /// Why the file could not be opened. No scan of such a file is ever planned.
    pub(crate) fault: Option<OriginError>,
    /// Whether the file is known only from its table's log. No scan of it is planned as it is.
    pub(crate) is_placeholder: bool,
}

impl SplitFile {
    pub(crate) fn key(&self) -> FileKey {
        FileKey {
            url: Arc::clone(&self.reference.url),
            version: Arc::clone(&self.reference.version),
        }
    }
}

impl Split {
    /// The file, and the version of it that was listed.
    pub fn file(&self) -> &FileRef {
        &self.file.reference
    }

    /// The row group's position in the file.
    pub fn row_group(&self) -> u32 {
        self.row_group
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// How many of its rows the table has not deleted.
    #[doc(hidden)] // for hangar-server
    pub fn live_rows(&self) -> usize {
        self.rows - self.mask.as_ref().map_or(0, Mask::deleted)
    }

    /// The same for some of its rows.
    pub(crate) fn live_rows_in(&self, rows: Range<usize>) -> usize {
        let mask = self.mask.as_ref().and_then(|mask| mask.slice(rows.clone()));
        rows.len() - mask.as_ref().map_or(0, Mask::deleted)
    }

    /// A hash of which rows of its file are deleted. It is 0 if none are.
    #[doc(hidden)] // for hangar-server
    pub fn mask_fingerprint(&self) -> u128 {
        self.file.mask_fingerprint
    }

    /// Whether this stands for a whole file that has not been opened, and so cannot be read.
    #[doc(hidden)] // for hangar-server
    pub fn is_placeholder(&self) -> bool {
        self.file.is_placeholder
    }

    /// `field` is a [keyed](hangar_origin::Snapshot::keyed_fields) one.
    pub(crate) fn chunk_key(&self, field: &Field) -> ChunkKey {
        ChunkKey {
            file: self.file.key(),
            row_group: self.row_group,
            column: field.name().as_str().into(),
            data_type: field.data_type().clone(),
        }
    }

    /// Where `plan` puts this split of `table`.
    pub(crate) fn holders<'a>(&self, plan: &'a Plan, table: &str) -> &'a [Assignment] {
        plan.holders(
            table,
            &self.file().url,
            &self.file().version,
            self.row_group,
        )
    }

    /// Those of [`Self::holders`] that have `column`.
    pub(crate) fn column_holders<'a>(
        &self,
        plan: &'a Plan,
        table: &str,
        column: &Field,
    ) -> impl Iterator<Item = &'a Assignment> + Clone {
        let column = shown_name(column);
        let holders = self.holders(plan, table).iter();
        holders.filter(move |holder| holder.columns.iter().any(|name| **name == *column))
    }

    pub(crate) async fn footer(&self, origins: &Origins) -> Result<Arc<dyn DataFile>> {
        match &self.file.footer {
            Some(footer) => Ok(Arc::clone(footer)),
            None => Ok(origins.open_data(self.file()).await?),
        }
    }

    /// Reads the encoded bytes of `fields` from the origin, and counts them in `reads`.
    pub(crate) async fn fetch(
        &self,
        origins: &Origins,
        fields: &[FieldRef],
        reads: &mut Reads,
    ) -> Result<Arc<dyn SplitBytes>> {
        let footer = self.footer(origins).await?;
        let bytes = origins
            .fetch_split(&*footer, self.row_group as usize, fields)
            .await?;
        reads.chunks_origin += fields.len() as u64;
        reads.origin_bytes += bytes.origin_bytes();
        Ok(bytes)
    }
}

impl fmt::Debug for Split {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}#{}", self.file().url, self.row_group)
    }
}

/// Saturates, as the counts come from footers.
pub(crate) fn total_rows(splits: &[Split]) -> usize {
    splits
        .iter()
        .map(Split::rows)
        .fold(0, usize::saturating_add)
}

/// The rows that a scan of `splits` returns, if it has no filter.
pub(crate) fn live_rows(splits: &[Split]) -> usize {
    let rows = splits.iter().map(Split::live_rows);
    rows.fold(0, usize::saturating_add)
}

/// Whether a registered table could have these files, each a URL and a version. Another node is
/// given no split from elsewhere.
pub(crate) fn may_read<'a>(
    control: &ControlPlane,
    origins: &Origins,
    table: &str,
    files: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> bool {
    if origins.catalog_of(table).is_some() {
        let mut files = files.into_iter();
        return files.all(|(url, version)| origins.may_read_in_catalog(table, url, version));
    }
    let state = control.state();
    let location = state.tables.get(table);
    let Some(Ok(location)) = location.map(|table| Location::parse(&table.location)) else {
        return false;
    };
    (files.into_iter()).all(|(url, version)| origins.may_read(&location, url, version))
}
