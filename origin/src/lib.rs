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

mod error;
mod file;
mod footer_limits;
mod footers;
mod listing;
mod location;
mod origins;
mod panics;
mod place;
mod read;
mod schema;
mod snapshot;
mod snapshots;
mod source;
mod statistics;
mod version;

pub use error::{OriginError, Result};
pub use file::ParquetFile;
pub use location::Location;
pub use origins::{OriginCounters, Origins};
pub use read::{RowGroupBytes, RowGroupReader};
pub use snapshot::Snapshot;
pub use statistics::ColumnStatistics;
pub use version::FileRef;
