//! From the schemas of files to the schema of their table, and values with them.

mod conform;
mod merge;
mod of_file;
mod partitions;
mod widen;

pub(crate) use conform::conform;
pub(crate) use merge::merge;
pub(crate) use of_file::of_file;
pub(crate) use partitions::partitions;
pub(crate) use widen::widen;
