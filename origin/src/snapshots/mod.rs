//! Tables at one moment, and how fresh a moment must be.

mod fingerprint;
pub(crate) mod latest;
pub(crate) mod snapshot;
mod text;
