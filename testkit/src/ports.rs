//! Ports for servers on loopback.

use std::net::{TcpListener, UdpSocket};
use std::sync::atomic::{AtomicU32, Ordering};

/// A port below the ephemeral range, so that it stays free while its server restarts.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let candidates = std::iter::repeat_with(|| {
        let offset = std::process::id().wrapping_mul(499) % 12_000;
        20_000 + ((offset + TAKEN.fetch_add(1, Ordering::Relaxed)) % 12_000) as u16
    });
    let is_free = |&port: &u16| {
        let address = ("127.0.0.1", port);
        TcpListener::bind(address).is_ok() && UdpSocket::bind(address).is_ok()
    };
    candidates.take(12_000).find(is_free).expect("a free port")
}
