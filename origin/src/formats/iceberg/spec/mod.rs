//! The files and types of the Iceberg specification. Nothing here does I/O.

mod avro;
pub(super) mod literal;
pub(super) mod manifest;
pub(super) mod metadata;
pub(super) mod transform;
pub(super) mod types;
