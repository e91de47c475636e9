//! A TCP relay in front of a node, which can make it seem dead or frozen.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// Nothing moves once this many bytes have passed.
    OpenUntil(u64),
    Dead,
}

pub struct Gate {
    pub address: SocketAddr,
    state: watch::Sender<State>,
    bytes: Arc<AtomicU64>,
}

impl Gate {
    pub async fn before(node: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (state, states) = watch::channel(State::OpenUntil(u64::MAX));
        let gate = Self {
            address: listener.local_addr().unwrap(),
            state,
            bytes: Arc::default(),
        };
        let bytes = Arc::clone(&gate.bytes);
        tokio::spawn(async move {
            while let Ok((caller, _)) = listener.accept().await {
                tokio::spawn(relay(caller, node, states.clone(), Arc::clone(&bytes)));
            }
        });
        gate
    }

    /// The bytes that have passed, in both directions.
    pub fn bytes(&self) -> u64 {
        self.bytes.load(Ordering::SeqCst)
    }

    pub fn freeze_after(&self, bytes: u64) {
        self.state
            .send_replace(State::OpenUntil(self.bytes() + bytes));
    }

    pub fn kill(&self) {
        self.state.send_replace(State::Dead);
    }

    pub fn open(&self) {
        self.state.send_replace(State::OpenUntil(u64::MAX));
    }
}

async fn relay(
    mut caller: TcpStream,
    node: SocketAddr,
    mut states: watch::Receiver<State>,
    bytes: Arc<AtomicU64>,
) {
    let mut node = TcpStream::connect(node).await.unwrap();
    let _ = (caller.set_nodelay(true), node.set_nodelay(true));
    let ((from_caller, to_caller), (from_node, to_node)) = (caller.split(), node.split());
    let (inward, outward) = (states.clone(), states.clone());
    tokio::select! {
        _ = states.wait_for(|state| *state == State::Dead) => {}
        _ = copy(from_caller, to_node, inward, &bytes) => {}
        _ = copy(from_node, to_caller, outward, &bytes) => {}
    }
}

async fn copy(
    mut from: ReadHalf<'_>,
    mut to: WriteHalf<'_>,
    mut states: watch::Receiver<State>,
    bytes: &AtomicU64,
) -> Option<()> {
    let mut buffer = vec![0; 16 << 10];
    loop {
        let length = from
            .read(&mut buffer)
            .await
            .ok()
            .filter(|&length| length > 0)?;
        let is_open = |state: &State| matches!(*state, State::OpenUntil(limit) if bytes.load(Ordering::SeqCst) < limit);
        states.wait_for(is_open).await.ok()?;
        bytes.fetch_add(length as u64, Ordering::SeqCst);
        to.write_all(&buffer[..length]).await.ok()?;
    }
}
