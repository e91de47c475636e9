//! Arrow types that differ between files: the type that holds both, and values converted to it.

pub(crate) mod conform;
pub(crate) mod keyed;
pub(crate) mod logical;
pub(crate) mod names;
pub(crate) mod widen;
