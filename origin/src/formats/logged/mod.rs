//! For formats with a log, which names Parquet files and says what is in each. A file is opened
//! only when a scan cannot rule it out by that.

mod described;
pub(crate) mod entry;
pub(crate) mod file;
