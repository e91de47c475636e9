//! TLS for both ports, and for clients.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use futures::{Stream, StreamExt, future};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::server::TlsStream;
use tokio_rustls::{TlsAcceptor, rustls};
use tonic::transport::{Certificate, ClientTlsConfig, Identity, ServerTlsConfig};

use super::Transport;
use super::config::Tls;
use super::connection::Connection;
use super::error::ServerError;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(20);
const HANDSHAKES_AT_ONCE: usize = 1024;

pub(super) fn for_grpc(transport: Transport, files: &Tls) -> Result<Transport, ServerError> {
    let identity = Identity::from_pem(read_pem(&files.certificate)?, read_pem(&files.key)?);
    let config = ServerTlsConfig::new()
        .identity(identity)
        .timeout(HANDSHAKE_TIMEOUT);
    transport
        .tls_config(config)
        .map_err(|source| ServerError::Tls {
            certificate: files.certificate.clone(),
            key: files.key.clone(),
            source,
        })
}

/// tonic's own TLS offers HTTP/2 alone, and so turns away probes that ask for HTTP/1.1.
pub(super) fn for_http(files: &Tls) -> Result<TlsAcceptor, ServerError> {
    let (chain, key) = (read_pem(&files.certificate)?, read_pem(&files.key)?);
    let chain = CertificateDer::pem_slice_iter(&chain).collect::<Result<_, _>>();
    let chain = chain.map_err(unusable(&files.certificate))?;
    let key = PrivateKeyDer::from_pem_slice(&key).map_err(unusable(&files.key))?;
    #[allow(deprecated, reason = "ring is what tonic uses for the Flight port")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let mut config = rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .and_then(|config| config.with_no_client_auth().with_single_cert(chain, key))
        .map_err(unusable(&files.key))?;
    config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
    Ok(Arc::new(config).into())
}

/// The connections whose handshake succeeds. A slow one holds up no other.
pub(super) fn shake_hands(
    acceptor: TlsAcceptor,
    connections: impl Stream<Item = io::Result<Connection>>,
) -> impl Stream<Item = io::Result<TlsStream<Connection>>> {
    let handshakes = connections.map(move |connection| {
        let handshake = connection.map(|connection| acceptor.accept(connection));
        async { tokio::time::timeout(HANDSHAKE_TIMEOUT, handshake?).await? }
    });
    // tonic takes most errors for the listener's own, and would stop serving.
    let done = handshakes.buffer_unordered(HANDSHAKES_AT_ONCE);
    done.filter(|outcome| {
        if let Err(error) = outcome {
            tracing::debug!(%error, "a TLS handshake failed");
        }
        future::ready(outcome.is_ok())
    })
}

/// The TLS settings of a client that trusts the PEM file `ca`, or else the system's roots.
pub fn client_tls(ca: Option<&Path>) -> Result<ClientTlsConfig, ServerError> {
    Ok(match ca {
        Some(ca) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read_pem(ca)?)),
        None => ClientTlsConfig::new().with_native_roots(),
    })
}

pub(super) fn read_pem(path: &Path) -> Result<Vec<u8>, ServerError> {
    let pem = std::fs::read(path).map_err(|cause| ServerError::ReadPem {
        path: path.to_owned(),
        cause,
    })?;
    let is_pem = pem.windows(11).any(|window| window == b"-----BEGIN ");
    is_pem
        .then_some(pem)
        .ok_or("it is not a PEM file")
        .map_err(unusable(path))
}

fn unusable<E: ToString>(path: &Path) -> impl FnOnce(E) -> ServerError {
    let path = path.to_owned();
    |cause| ServerError::ReadPem {
        path,
        cause: io::Error::other(cause.to_string()),
    }
}
