//! Reads a file through once, and keeps what was learned.

pub(crate) mod cache;
mod head;
mod piece;
pub(crate) mod record;
mod scan;
mod shelf;
