//! Reads Parquet tables as real writers leave them, on disk, S3, GCS, Azure or HTTP.
//!
//! A [`Snapshot`] pins the version of every file at a [`Location`]. Each later read is
//! conditional on that version: it returns the pinned bytes, or [`OriginError::Changed`].
//!
//! ```no_run
//! # async fn example() -> hangar_origin::Result<()> {
//! use std::time::Duration;
//! use hangar_origin::{Location, Origins};
//!
//! let origins = Origins::new();
//! let table = origins.snapshot(&Location::parse("events/")?, Duration::ZERO).await?;
//! for file in table.files() {
//!     for row_group in 0..file.row_groups() {
//!         let bytes = origins.fetch(file, row_group, table.file_schema().fields()).await?;
//!         for batch in bytes.into_reader(8192) {
//!             println!("{} rows", batch?.num_rows());
//!         }
//!     }
//! }
//! # Ok(())
//! # }
//! ```

mod error;
mod file;
mod footer_limits;
mod footers;
mod listing;
mod location;
mod origins;
mod panics;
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
