//! Checks of the names that become part of a key.

use super::error::{ClusterError, Result};

const MAX_NAME_BYTES: usize = 512;

/// Checks a name that ends a key.
pub(crate) fn check_name(what: &'static str, name: &str) -> Result<()> {
    if (1..=MAX_NAME_BYTES).contains(&name.len()) {
        return Ok(());
    }
    Err(ClusterError::Invalid {
        what,
        value: name.chars().take(40).collect(),
        reason: format!("it must have 1 to {MAX_NAME_BYTES} bytes"),
    })
}

/// Checks a name that stands between slashes in a key.
pub(crate) fn check_segment(what: &'static str, name: &str) -> Result<()> {
    if name.contains(|c: char| c == '/' || c.is_control()) {
        return Err(ClusterError::Invalid {
            what,
            value: name.to_owned(),
            reason: "it must hold no slash or control character".to_owned(),
        });
    }
    check_name(what, name)
}
