//! Where bytes are: locations, listings, file versions, credentials and retries.
//!
//! Nothing here knows what is in a file.

pub(crate) mod access;
pub(crate) mod clients;
pub(crate) mod counters;
mod failure;
pub(crate) mod guard;
pub(crate) mod listing;
mod local;
pub(crate) mod location;
pub(crate) mod log_access;
mod odd_keys;
pub(crate) mod place;
mod remote;
pub(crate) mod version;
mod webdav;
