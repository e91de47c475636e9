//! What a process holds, from Linux's `/proc`. `None` elsewhere, and once it has ended.

use std::fs;

fn status_number(process: u32, field: &str) -> Option<u64> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let (_, rest) = status.split_once(field)?;
    rest.split_whitespace().next()?.parse().ok()
}

/// Resident memory that no file backs: the heap and stacks, without the cache's mappings.
pub fn anonymous_bytes(process: u32) -> Option<u64> {
    status_number(process, "RssAnon:").map(|kibibytes| kibibytes << 10)
}

/// Its threads.
pub fn threads(process: u32) -> Option<u64> {
    status_number(process, "Threads:")
}

/// Its memory mappings.
pub fn mappings(process: u32) -> Option<u64> {
    let maps = fs::read_to_string(format!("/proc/{process}/maps")).ok()?;
    Some(maps.lines().count() as u64)
}

/// Its open descriptors.
pub fn open_files(process: u32) -> Option<u64> {
    Some(fs::read_dir(format!("/proc/{process}/fd")).ok()?.count() as u64)
}
