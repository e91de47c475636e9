//! Hangar's physical operators, and the list in which each operator is registered.

pub(crate) mod accelerated;
pub(crate) mod filter;
mod key_tap;
pub(crate) mod operators;
mod scan;
pub(crate) mod wire;

pub(crate) use key_tap::KeyTapExec;
pub(crate) use scan::{HangarScanExec, ScanSpec};
