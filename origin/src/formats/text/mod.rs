//! CSV, TSV and JSON files as tables.
//!
//! Such a file has no footer, so each version is read through once to make one: its *survey*. That
//! holds the dialect, the splits, each column's type and each split's bounds. Types come from every
//! value and not from a sample, so a split can later be parsed alone, on any node, and cannot
//! surprise.

// The layers, lowest first.
mod limits;

mod values;

pub(crate) mod settings;

mod stream;

mod syntax;

mod columns;

pub(crate) mod survey;

mod decode;
pub(crate) mod file;
pub(crate) mod names;
pub(crate) mod table;
