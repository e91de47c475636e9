//! From text to records and their cells.

pub(super) mod cell;
pub(super) mod csv;
pub(super) mod json;
pub(super) mod rows;
