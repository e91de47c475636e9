//! Delimited text.
//!
//! Arrow's CSV reader is not used, because it cannot tell `""` from an empty field, takes a stray
//! quote without a word, and can neither skip a bad row nor say where a record ends.

pub(crate) mod cut;
pub(crate) mod dialect;
mod header;
pub(crate) mod records;
pub(crate) mod sniff;
