//! For formats with no log, whose table is all the files in a folder: the schema is merged from
//! the files' own, and partition values are read from the names of folders.

pub(super) mod columns;
pub(crate) mod file;
mod merge;
mod partitions;
mod values;
