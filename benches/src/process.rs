//! This process's use of memory and processors, from Linux's `/proc`. Elsewhere, `None`.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

pub fn anonymous_bytes() -> Option<u64> {
    hangar_testkit::process::anonymous_bytes(std::process::id())
}

/// Runs `work`, and returns the most anonymous memory seen meanwhile.
pub async fn with_peak_memory<T>(work: impl Future<Output = T>) -> (T, Option<u64>) {
    with_peak_memory_of(std::process::id(), work).await
}

pub async fn with_peak_memory_of<T>(
    process: u32,
    work: impl Future<Output = T>,
) -> (T, Option<u64>) {
    let anonymous_bytes = move || hangar_testkit::process::anonymous_bytes(process);
    let (running, stopped) = mpsc::channel::<()>();
    let sampler = std::thread::spawn(move || {
        let mut peak = None;
        while stopped.recv_timeout(Duration::from_millis(5)) == Err(RecvTimeoutError::Timeout) {
            peak = peak.max(anonymous_bytes());
        }
        peak.max(anonymous_bytes())
    });
    let outcome = work.await;
    drop(running);
    (outcome, sampler.join().ok().flatten())
}

/// User and system time so far, to a hundredth of a second.
pub fn processor_time() -> Option<Duration> {
    const FIELDS_BEFORE_TIMES: usize = 11;
    let stat = std::fs::read_to_string("/proc/self/stat").ok()?;
    let times = stat
        .rsplit_once(')')?
        .1
        .split_whitespace()
        .skip(FIELDS_BEFORE_TIMES)
        .take(2);
    let ticks: u64 = times
        .map(|ticks| ticks.parse::<u64>().ok())
        .sum::<Option<u64>>()?;
    Some(Duration::from_millis(ticks * 10))
}

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}
