//! The bounds of a result cache.

use std::time::Duration;

/// Bounds on the result cache.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ResultCacheOptions {
    /// The bytes that all entries may take. 256 MiB by default; 0 turns the cache off.
    pub budget_bytes: usize,
    /// The largest result that is kept. 16 MiB by default.
    pub entry_bytes: usize,
    /// The longest that an entry is kept, whatever TTL clients ask for. A day by default.
    pub max_retention: Duration,
}

impl Default for ResultCacheOptions {
    fn default() -> Self {
        Self {
            budget_bytes: 256 << 20,
            entry_bytes: 16 << 20,
            max_retention: Duration::from_secs(24 * 60 * 60),
        }
    }
}
