//! Signals end a command in good order, so that its private cache folder is removed.

use anyhow::{Context, Result};
use tokio::signal::unix::{Signal, SignalKind, signal};

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(super) enum Interrupted {
    #[error("cancelled")]
    CtrlC,
    #[error("terminated")]
    Terminated,
}

impl Interrupted {
    /// As a shell reports a process that the signal killed.
    pub(super) fn exit_code(&self) -> u8 {
        match self {
            Self::CtrlC => 130,
            Self::Terminated => 143,
        }
    }
}

pub(super) struct Signals {
    interrupt: Signal,
    terminate: Signal,
    hangup: Option<Signal>,
}

impl Signals {
    pub(super) fn listen() -> Result<Self> {
        let listen = |kind| signal(kind).context("cannot listen for signals");
        // Only a terminal hangs up. Listening without one would undo `nohup`.
        let on_terminal = std::io::IsTerminal::is_terminal(&std::io::stderr());
        Ok(Self {
            interrupt: listen(SignalKind::interrupt())?,
            terminate: listen(SignalKind::terminate())?,
            hangup: on_terminal
                .then(|| listen(SignalKind::hangup()))
                .transpose()?,
        })
    }

    pub(super) async fn next(&mut self) -> Interrupted {
        let hangup = async { self.hangup.as_mut()?.recv().await };
        tokio::select! {
            _ = self.interrupt.recv() => Interrupted::CtrlC,
            _ = self.terminate.recv() => Interrupted::Terminated,
            Some(()) = hangup => Interrupted::Terminated,
        }
    }

    /// Runs `work`, unless a signal comes first.
    pub(super) async fn guard<T>(&mut self, work: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::select! {
            biased;
            signal = self.next() => Err(signal.into()),
            outcome = work => outcome,
        }
    }
}
