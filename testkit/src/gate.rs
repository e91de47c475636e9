//! A relay in front of a server, which can make the link to it dead, frozen or slow.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::sync::watch;

use crate::free_port;

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// Nothing moves once this many bytes have passed.
    OpenUntil(u64),
    /// Each piece of a stream waits this long.
    Slow(Duration),
    Dead,
}

/// Relays the connections and the datagrams of one port, until its runtime ends.
pub struct Gate {
    /// Where it listens.
    pub address: SocketAddr,
    state: watch::Sender<State>,
    link: Link,
}

#[derive(Clone)]
struct Link {
    server: SocketAddr,
    states: watch::Receiver<State>,
    bytes: Arc<AtomicU64>,
}

impl Gate {
    /// An open gate. The server need not listen yet.
    pub async fn before(server: SocketAddr) -> Self {
        let address = SocketAddr::from(([127, 0, 0, 1], free_port()));
        let listener = TcpListener::bind(address).await.unwrap();
        let datagrams = UdpSocket::bind(address).await.unwrap();
        let (state, states) = watch::channel(State::OpenUntil(u64::MAX));
        let link = Link {
            server,
            states,
            bytes: Arc::default(),
        };
        tokio::spawn(link.clone().accept(listener));
        tokio::spawn(link.clone().forward(Arc::new(datagrams)));
        Self {
            address,
            state,
            link,
        }
    }

    /// The bytes that connections have carried, in both directions.
    pub fn bytes(&self) -> u64 {
        self.link.bytes.load(Ordering::SeqCst)
    }

    /// Lets `bytes` more through, and then none, with no word to either side.
    pub fn freeze_after(&self, bytes: u64) {
        self.state
            .send_replace(State::OpenUntil(self.bytes() + bytes));
    }

    /// Delays each piece of a connection, of at most 16 KiB.
    pub fn slow(&self, delay: Duration) {
        self.state.send_replace(State::Slow(delay));
    }

    /// Closes every connection, and each new one.
    pub fn kill(&self) {
        self.state.send_replace(State::Dead);
    }

    /// Lets everything through again.
    pub fn open(&self) {
        self.state.send_replace(State::OpenUntil(u64::MAX));
    }
}

impl Link {
    fn passes(&self, state: State) -> bool {
        match state {
            State::OpenUntil(limit) => self.bytes.load(Ordering::SeqCst) < limit,
            State::Slow(_) => true,
            State::Dead => false,
        }
    }

    async fn accept(self, listener: TcpListener) {
        while let Ok((caller, _)) = listener.accept().await {
            tokio::spawn(self.clone().relay(caller));
        }
    }

    async fn relay(self, mut caller: TcpStream) -> Option<()> {
        let mut server = TcpStream::connect(self.server).await.ok()?;
        let _ = (caller.set_nodelay(true), server.set_nodelay(true));
        let ((from_caller, to_caller), (from_server, to_server)) = (caller.split(), server.split());
        let mut states = self.states.clone();
        tokio::select! {
            biased;
            _ = states.wait_for(|state| *state == State::Dead) => None,
            end = self.copy(from_caller, to_server) => end,
            end = self.copy(from_server, to_caller) => end,
        }
    }

    async fn copy(&self, mut from: ReadHalf<'_>, mut to: WriteHalf<'_>) -> Option<()> {
        let (mut buffer, mut states) = (vec![0; 16 << 10], self.states.clone());
        loop {
            let length = from.read(&mut buffer).await.ok().filter(|&it| it > 0)?;
            let state = *states.wait_for(|&state| self.passes(state)).await.ok()?;
            if let State::Slow(delay) = state {
                tokio::time::sleep(delay).await;
            }
            self.bytes.fetch_add(length as u64, Ordering::SeqCst);
            to.write_all(&buffer[..length]).await.ok()?;
        }
    }

    /// The next datagram that may pass, and who sent it. The others are lost.
    async fn receive(&self, socket: &UdpSocket, buffer: &mut [u8]) -> (usize, SocketAddr) {
        loop {
            if let Ok(received) = socket.recv_from(buffer).await
                && self.passes(*self.states.borrow())
            {
                return received;
            }
        }
    }

    /// Each caller gets a socket of its own, so that the server's replies find their way back.
    async fn forward(self, front: Arc<UdpSocket>) -> Option<()> {
        let (mut buffer, mut backs) = (vec![0; 1 << 16], HashMap::new());
        loop {
            let (length, caller) = self.receive(&front, &mut buffer).await;
            let back = match backs.entry(caller) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => {
                    let back = Arc::new(UdpSocket::bind("127.0.0.1:0").await.ok()?);
                    tokio::spawn(self.clone().reply(back.clone(), front.clone(), caller));
                    new.insert(back)
                }
            };
            let _ = back.send_to(&buffer[..length], self.server).await;
        }
    }

    async fn reply(self, back: Arc<UdpSocket>, front: Arc<UdpSocket>, caller: SocketAddr) {
        let mut buffer = vec![0; 1 << 16];
        loop {
            let (length, _) = self.receive(&back, &mut buffer).await;
            let _ = front.send_to(&buffer[..length], caller).await;
        }
    }
}
