//! What every other layer uses: errors, ids, and sizes and files as people write them.

pub(crate) mod error;
pub(crate) mod ids;
pub(crate) mod size;
pub(crate) mod text;
