//! Apache Iceberg, versions 1 to 3.
//!
//! A table's metadata comes from its `folder` or from a `catalog`. It names a snapshot's
//! `manifests`, which name data files and `deletes`. `files` puts them together.

pub(crate) mod catalog;
mod columns;
mod deletes;
mod entry;
mod files;
pub(crate) mod folder;
mod manifests;
mod paths;
mod spec;
pub(crate) mod table;
