//! What every other layer uses: errors, checks of names and versions, and a background thread.

pub(crate) mod background;
pub(crate) mod error;
pub(crate) mod format;
pub(crate) mod names;
