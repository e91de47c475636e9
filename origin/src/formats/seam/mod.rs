//! What every table format provides. No type here belongs to any one of them.

pub(crate) mod contents;
pub(crate) mod data_file;
pub(crate) mod format;
pub(crate) mod mask;
pub(crate) mod statistics;
mod unreadable;
