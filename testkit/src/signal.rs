//! Signals to a child process.

use std::process::Child;

use rustix::io::retry_on_intr;
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid};

/// Waits for a `STOP` to take hold: on a busy machine, a child answers requests after it is sent.
pub(crate) fn signal(child: &Child, which: Signal) {
    let id = Pid::from_child(child);
    kill_process(id, which).expect("signal a child");
    if which == Signal::STOP {
        let options = WaitIdOptions::STOPPED | WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
        retry_on_intr(|| waitid(WaitId::Pid(id), options)).expect("wait for a child to stop");
    }
}
