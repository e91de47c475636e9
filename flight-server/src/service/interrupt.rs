//! How a call ends early: when it is cancelled, runs too long, or its client stops reading.

use std::future::pending;
use std::time::{Duration, Instant};

use tokio_util::sync::CancellationToken;
use tonic::Status;

/// Ends a call when it is cancelled or past the statement timeout. The default never does.
#[derive(Clone, Default)]
pub(crate) struct Cutoff {
    cancelled: CancellationToken,
    /// When the call began, and how long it may take.
    timeout: Option<(Instant, Duration)>,
}

/// A response extension that lets the relay cut the stream short. Each data frame of such a
/// response must be a whole gRPC message, as the queued ones are thrown away.
#[derive(Clone)]
pub(crate) struct Interrupt {
    pub(crate) cutoff: Cutoff,
    pub(crate) stall_timeout: Duration,
}

impl Cutoff {
    pub(super) fn after(timeout: Option<Duration>) -> Self {
        Self {
            cancelled: CancellationToken::new(),
            timeout: timeout.map(|limit| (Instant::now(), limit)),
        }
    }

    pub(super) fn cancel(&self) {
        self.cancelled.cancel();
    }

    pub(super) fn is_late(&self) -> bool {
        self.timeout
            .is_some_and(|(began, limit)| began.elapsed() >= limit)
    }

    /// The outcome of `work`, unless the call is cut off first.
    pub(crate) async fn run<T>(
        &self,
        work: impl Future<Output = Result<T, Status>>,
    ) -> Result<T, Status> {
        tokio::select! {
            outcome = work => outcome,
            () = self.cancelled.cancelled() => Err(cancelled()),
            late = self.timed_out() => Err(late),
        }
    }

    async fn timed_out(&self) -> Status {
        let Some((began, limit)) = self.timeout else {
            return pending().await;
        };
        tokio::time::sleep(limit.saturating_sub(began.elapsed())).await;
        Status::deadline_exceeded(format!(
            "the statement ran for more than {} (--statement-timeout)",
            humantime::format_duration(limit)
        ))
    }
}

pub(super) fn cancelled() -> Status {
    Status::cancelled("the query was cancelled")
}
