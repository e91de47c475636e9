//! Authenticated gossip: every datagram carries an HMAC keyed by the cluster's token.
//!
//! chitchat turns messages into bytes only inside its own UDP socket. So that socket is bound to
//! loopback and used as a codec, and its bytes are signed on the way out and checked on the way
//! in. A message may fill a whole datagram, so the longer ones travel in two halves:
//!
//! ```text
//! HMAC-SHA256 of the rest: 32 bytes | message number: u32 | part: u8 | bytes
//! ```

use std::collections::HashMap;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use async_trait::async_trait;
use chitchat::ChitchatEnvelope;
use chitchat::transport::{self, RecvOutcome, SendOutcome, Socket};
use ring::hmac;
use tokio::net::UdpSocket;
use tokio::time::{Instant, timeout};

const TAG_BYTES: usize = 32;
const HALF_BYTES: usize = 32_768;
const MAX_DATAGRAM: usize = 65_536;
const MAX_UNFINISHED: usize = 256;
const CODEC_WAIT: Duration = Duration::from_secs(1);
const WARNING_GAP: Duration = Duration::from_secs(60);

const WHOLE: u8 = 0;
const FIRST_HALF: u8 = 1;
const SECOND_HALF: u8 = 2;

pub(super) struct SignedSocket {
    network: UdpSocket,
    codec: transport::UdpSocket,
    /// The other end of the codec, which hears from nothing else.
    tap: UdpSocket,
    key: hmac::Key,
    buffer: Vec<u8>,
    sent: u32,
    first_halves: HashMap<SocketAddr, ([u8; 4], Vec<u8>)>,
    /// The sender of the message in the codec. It is kept here as `recv` may be cancelled.
    decoding: Option<SocketAddr>,
    warned: Option<Instant>,
}

impl SignedSocket {
    pub async fn open(listen: SocketAddr, cluster: &str, token: &str) -> anyhow::Result<Self> {
        let loopback = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        let network = UdpSocket::bind(listen).await?;
        let codec = transport::UdpSocket::open(loopback).await?;
        let tap = UdpSocket::bind(loopback).await?;
        tap.connect(codec.local_addr()?).await?;
        let token = hmac::Key::new(hmac::HMAC_SHA256, token.as_bytes());
        let secret = hmac::sign(&token, format!("hangar gossip 1 {cluster}").as_bytes());
        Ok(Self {
            network,
            codec,
            tap,
            key: hmac::Key::new(hmac::HMAC_SHA256, secret.as_ref()),
            buffer: vec![0; MAX_DATAGRAM],
            sent: 0,
            first_halves: HashMap::new(),
            decoding: None,
            warned: None,
        })
    }

    fn seal(&self, part: u8, bytes: &[u8]) -> Vec<u8> {
        let body = [&self.sent.to_le_bytes()[..], &[part], bytes].concat();
        [hmac::sign(&self.key, &body).as_ref(), &body].concat()
    }

    /// The message that the datagram in the buffer completes, if it is authentic.
    fn unseal(&mut self, from: SocketAddr, length: usize) -> Option<Vec<u8>> {
        let (tag, body) = self.buffer.get(..length)?.split_at_checked(TAG_BYTES)?;
        if hmac::verify(&self.key, body, tag).is_err() {
            if self.warned.is_none_or(|at| at.elapsed() > WARNING_GAP) {
                self.warned = Some(Instant::now());
                tracing::warn!(%from, "ignoring gossip that was not signed with this token");
            }
            return None;
        }
        let (number, rest) = body.split_first_chunk::<4>()?;
        match rest.split_first()? {
            (&WHOLE, bytes) => Some(bytes.to_vec()),
            (&FIRST_HALF, bytes) => {
                if self.first_halves.len() >= MAX_UNFINISHED {
                    self.first_halves.clear();
                }
                self.first_halves.insert(from, (*number, bytes.to_vec()));
                None
            }
            (&SECOND_HALF, bytes) => {
                let (expected, first) = self.first_halves.remove(&from)?;
                (expected == *number).then(|| [&first, bytes].concat())
            }
            _ => None,
        }
    }
}

#[async_trait]
impl Socket for SignedSocket {
    fn local_addr(&self) -> anyhow::Result<SocketAddr> {
        Ok(self.network.local_addr()?)
    }

    async fn send(
        &mut self,
        to: SocketAddr,
        envelope: ChitchatEnvelope,
    ) -> anyhow::Result<SendOutcome> {
        // Bytes that an earlier call gave up waiting for must not be taken for these.
        while self.tap.try_recv(&mut self.buffer).is_ok() {}
        let outcome = self.codec.send(self.tap.local_addr()?, envelope).await?;
        let length = timeout(CODEC_WAIT, self.tap.recv(&mut self.buffer)).await??;
        self.sent = self.sent.wrapping_add(1);
        let message = &self.buffer[..length];
        let datagrams = match message.split_at_checked(HALF_BYTES) {
            Some((first, second)) => {
                vec![self.seal(FIRST_HALF, first), self.seal(SECOND_HALF, second)]
            }
            None => vec![self.seal(WHOLE, message)],
        };
        for datagram in datagrams {
            self.network.send_to(&datagram, to).await?;
        }
        Ok(outcome)
    }

    async fn recv(&mut self) -> anyhow::Result<RecvOutcome> {
        loop {
            if let Some(from_addr) = self.decoding {
                match timeout(CODEC_WAIT, self.codec.recv()).await {
                    Ok(outcome) => {
                        let outcome = outcome?;
                        // Another local process may write to the codec, but not from the tap.
                        if outcome.from_addr == self.tap.local_addr()? {
                            self.decoding = None;
                            return Ok(RecvOutcome {
                                from_addr,
                                ..outcome
                            });
                        }
                    }
                    Err(_) => self.decoding = None,
                }
                continue;
            }
            let (length, from) = match self.network.recv_from(&mut self.buffer).await {
                Err(error) if is_passing(&error) => continue,
                received => received?,
            };
            if let Some(message) = self.unseal(from, length)
                && self.tap.send(&message).await.is_ok()
            {
                self.decoding = Some(from);
            }
        }
    }
}

fn is_passing(error: &io::Error) -> bool {
    use io::ErrorKind::{ConnectionRefused, ConnectionReset, OutOfMemory};
    [ConnectionRefused, ConnectionReset, OutOfMemory].contains(&error.kind())
}
