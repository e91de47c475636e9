//! Parquet: one file's footer and pages, and a folder of such files as a table.

mod annotate;
pub(super) mod any_case;
mod blanks;
pub(crate) mod by_id;
mod data_file;
mod declared;
pub(crate) mod file;
pub(crate) mod file_ids;
mod footer_limits;
mod footers;
mod geoparquet;
mod odd_footers;
pub(super) mod of_file;
mod opened;
mod panics;
pub(crate) mod read;
mod statistics;
pub(super) mod table;
mod thrift;
pub(crate) mod write;
