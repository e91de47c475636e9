//! Listening sockets, and accepted ones, each with a place for the session of its client.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use futures::Stream;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tonic::transport::server::Connected;

use super::address::HostPort;
use super::error::ServerError;
use crate::service::sessions::ConnectionSession;

/// Without a pause, a process that is out of descriptors would spin on `accept`.
const ACCEPT_RETRY: Duration = Duration::from_millis(200);

pub(super) struct Connection {
    socket: TcpStream,
    session: ConnectionSession,
}

/// Binds an address, and returns it with the port that it got.
pub(super) async fn listen(
    address: &HostPort,
    may_expose: bool,
) -> Result<(TcpListener, HostPort), ServerError> {
    let failed = |cause| ServerError::Listen {
        address: address.clone(),
        cause,
    };
    let resolved = tokio::net::lookup_host((address.host.as_str(), address.port)).await;
    let mut candidates: Vec<SocketAddr> = resolved.map_err(failed)?.collect();
    if !may_expose
        && !candidates
            .iter()
            .all(|it| it.ip().to_canonical().is_loopback())
    {
        return Err(ServerError::Exposed(address.clone()));
    }
    // Every client can reach `localhost` by IPv4; not every one tries IPv6.
    candidates.sort_by_key(SocketAddr::is_ipv6);
    candidates.truncate(1);
    let listener = TcpListener::bind(candidates.as_slice())
        .await
        .map_err(failed)?;
    let port = listener.local_addr().map_err(failed)?.port();
    Ok((listener, HostPort::new(&address.host, port)))
}

pub(super) fn accept(listener: TcpListener) -> impl Stream<Item = io::Result<Connection>> {
    futures::stream::unfold(listener, |listener| async {
        let socket = loop {
            match listener.accept().await {
                Ok((socket, _)) => break socket,
                Err(error) => tracing::warn!(%error, "cannot accept a connection"),
            }
            tokio::time::sleep(ACCEPT_RETRY).await;
        };
        let connection = socket.set_nodelay(true).map(|()| Connection {
            socket,
            session: ConnectionSession::default(),
        });
        Some((connection, listener))
    })
}

impl Connected for Connection {
    type ConnectInfo = ConnectionSession;

    fn connect_info(&self) -> ConnectionSession {
        self.session.clone()
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.socket.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}
