//! This crate has no code, and no crate depends on it.
//!
//! Cargo compiles DataFusion again whenever a crate beneath it gains or loses a feature. A build
//! with `--workspace` includes this crate, whose manifest turns on every such feature, so builds,
//! tests and benchmarks all share one DataFusion. Programs that depend on Hangar do not get them.
