//! The files that people type or save, and a plan's pages in the control plane.

mod layouts;
mod manifest;
mod nodes;
mod pages;
mod plan;

pub use layouts::{LayoutContext, parse_layouts, write_layouts};
pub use manifest::{parse_manifest, write_manifest};
pub use nodes::{check_zones, parse_nodes};
pub use pages::{PAGE_BYTES, decode_page, encode_pages};
