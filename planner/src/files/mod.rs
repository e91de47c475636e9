//! The files that people type or save.

mod layouts;
mod manifest;
mod names;
mod nodes;
mod plan;

pub use layouts::{LayoutContext, parse_layouts, write_layouts};
pub use manifest::{parse_manifest, write_manifest};
pub(crate) use names::{check_columns, check_files, find_table};
pub(crate) use nodes::check_unique_nodes;
pub use nodes::{check_zones, parse_nodes};
