//! Reads Parquet tables as real writers leave them, on disk, S3, GCS, Azure or HTTP.
//!
//! A [`Snapshot`] pins the version of every file at a [`Location`]. Each later read is
//! conditional on that version: it returns the pinned bytes, or [`OriginError::Changed`].
//!
//! ```
//! use std::time::Duration;
//! use hangar_origin::{Location, Origins};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! # let ids = std::sync::Arc::new(arrow::array::Int64Array::from(vec![1, 2, 3]));
//! # let batch = arrow::array::RecordBatch::try_from_iter([("id", ids as _)])?;
//! # let file = std::fs::File::create(folder.path().join("0.parquet"))?;
//! # let mut writer = parquet::arrow::ArrowWriter::try_new(file, batch.schema(), None)?;
//! # writer.write(&batch)?;
//! # writer.close()?;
//! # let events = &folder.path().to_string_lossy();
//! // `events` is a path, a glob or a URL. Here it is a folder with three rows.
//! let origins = Origins::new();
//! let table = origins.snapshot(&Location::parse(events)?, Duration::ZERO).await?;
//! let mut rows = 0;
//! for file in table.files() {
//!     for row_group in 0..file.row_groups() {
//!         let bytes = origins.fetch(file, row_group, table.file_schema().fields()).await?;
//!         for batch in bytes.into_reader(8192) {
//!             rows += batch?.num_rows();
//!         }
//!     }
//! }
//! assert_eq!(rows, 3);
//! # Ok(()) }
//! ```

// The layers, lowest first. Each uses only those before it.
mod error;

mod stores;

mod schema;

mod formats;

mod snapshots;

mod origins;

mod catalogs;

pub use {arrow, object_store, parquet};

pub use error::{OriginError, Result};
pub use formats::parquet::file::ParquetFile;
pub use formats::parquet::read::RowGroupBytes;
pub use formats::parquet::read::decode::RowGroupReader;
#[doc(hidden)] // for hangar-datafusion
pub use formats::parquet::write::Encoder;
pub use formats::seam::statistics::ColumnStatistics;
pub use origins::Origins;
#[doc(hidden)] // for hangar-datafusion
pub use schema::logical::meaning::Meaning;
pub use snapshots::snapshot::Snapshot;
pub use stores::counters::OriginCounters;
pub use stores::location::Location;
pub use stores::version::FileRef;

/// What a table format implements and uses. It is for Hangar's own crates, and is not promised.
#[doc(hidden)]
pub mod seam {
    pub use crate::formats::iceberg::catalog::{Catalog, CatalogTable, TABLE_OPTION};
    pub use crate::formats::registry::has_log;
    pub use crate::formats::seam::contents::{Contents, Logged, TableFile};
    pub use crate::formats::seam::data_file::{Batches, DataFile, SplitBytes};
    pub use crate::formats::seam::format::{AsOf, TableFormat, TableOptions};
    pub use crate::formats::seam::mask::Mask;
    pub use crate::formats::text::settings::is_text;
    pub use crate::formats::text::survey::cache::SurveyPeers;
    pub use crate::schema::keyed::{relabel, shown_name};
    pub use crate::stores::access::Stores;
    pub use crate::stores::counters::Purpose;
    pub use crate::stores::listing::found::{Listed, Listing};
    pub use crate::stores::version::is_logged;
}
