//! Bounds on clients.

use std::time::Duration;

/// Bounds on what clients can ask of one node. Past one, the error names it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ServerLimits {
    /// The queries and commands in progress. 256 by default.
    pub queries: usize,
    /// The clients that have changed a setting. 10,000 by default.
    pub sessions: usize,
    /// The bytes of a ticket, a command or a statement's parameters. 16 MiB by default.
    pub request_bytes: usize,
    /// How long a session named by a cookie is kept unused. An hour by default.
    pub session_timeout: Duration,
    /// How long a client may read nothing before its query is ended. Ten minutes by default.
    pub stall_timeout: Duration,
    /// How long one call may take to run a statement or send a table's rows. No limit by default.
    pub statement_timeout: Option<Duration>,
}

impl Default for ServerLimits {
    fn default() -> Self {
        Self {
            queries: 256,
            sessions: 10_000,
            request_bytes: 16 << 20,
            session_timeout: Duration::from_secs(60 * 60),
            stall_timeout: Duration::from_secs(10 * 60),
            statement_timeout: None,
        }
    }
}
