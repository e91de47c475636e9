//! Benchmarks of Hangar beside its peers.
