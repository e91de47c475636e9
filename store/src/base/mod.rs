//! What every other layer uses: errors, keys, and the reading and writing of bytes.

pub(crate) mod bits;
pub(crate) mod error;
pub(crate) mod key;
pub(crate) mod types;
pub(crate) mod wire;

/// The rows of every block but a chunk's last, so that the chunks of a split line up.
pub const BLOCK_ROWS: usize = 8192;
