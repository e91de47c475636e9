//! Table formats: what the files at a location mean as a table.

mod delta;
pub(crate) mod folder;
pub(crate) mod iceberg;
pub(crate) mod logged;
pub(crate) mod parquet;
pub(crate) mod registry;
pub(crate) mod seam;
pub(crate) mod text;
