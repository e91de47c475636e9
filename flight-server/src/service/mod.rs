//! What every port shares: tokens, sessions, admission, timeouts and metrics.

pub(crate) mod auth;
pub(crate) mod errors;
pub(crate) mod interrupt;
pub(crate) mod limits;
pub(crate) mod meter;
pub(crate) mod metrics;
pub(crate) mod running;
pub(crate) mod sessions;
pub(crate) mod status;

use hangar_datafusion::{Hangar, Session};

use self::auth::Guard;
use self::interrupt::{Cutoff, Interrupt};
use self::limits::ServerLimits;
use self::metrics::Metrics;
use self::running::Running;
use self::sessions::Sessions;
use self::status::ClusterStatus;

pub(crate) struct Service {
    pub(crate) guard: Guard,
    metrics: Metrics,
    pub(crate) limits: ServerLimits,
    pub(crate) sessions: Sessions,
    pub(crate) running: Running,
}

impl Service {
    pub(crate) fn new(root: Session, guard: Guard, limits: ServerLimits) -> Self {
        Self {
            guard,
            metrics: Metrics::default(),
            sessions: Sessions::new(root, limits.sessions, limits.session_timeout),
            running: Running::new(limits.queries, limits.statement_timeout),
            limits,
        }
    }

    pub(crate) fn root(&self) -> &Session {
        &self.sessions.root
    }

    pub(crate) fn hangar(&self) -> &Hangar {
        self.root().hangar()
    }

    pub(crate) fn status(&self) -> ClusterStatus {
        let mut status = ClusterStatus::of(self.root());
        status.running_queries = self.running.count();
        status.sessions = self.sessions.count();
        status
    }

    /// What ends a response early: `cutoff`, or a client that stops reading.
    pub(crate) fn interrupt(&self, cutoff: Cutoff) -> Interrupt {
        Interrupt {
            cutoff,
            stall_timeout: self.limits.stall_timeout,
        }
    }
}
