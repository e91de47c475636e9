//! Parquet: one file's footer and pages, and a folder of such files as a table.

mod any_case;
mod blanks;
mod data_file;
pub(crate) mod file;
mod footer_limits;
mod footers;
mod of_file;
mod opened;
mod panics;
pub(crate) mod read;
mod statistics;
pub(super) mod table;
