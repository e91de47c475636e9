//! From cells to columns: the type that holds them all, and their values in a type.

pub(super) mod build;
mod numbers;
pub(super) mod settle;
pub(super) mod shape;
pub(super) mod tally;
mod typed;
