//! The connection to one etcd member at a time.
//!
//! `etcd-client` would spread requests over all members, the dead ones too.

use std::error::Error as _;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use etcd_client::{Client, ConnectOptions, Error};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tonic::Code;

use super::EtcdConfig;
use crate::base::error::{ClusterError, Result};

#[derive(Clone)]
pub(super) struct Connection {
    pub client: Client,
    /// Cancelled when a request finds the member dead, so that watches leave it too.
    pub broken: CancellationToken,
}

pub(super) struct Link {
    endpoints: Vec<String>,
    options: ConnectOptions,
    timeout: Duration,
    /// Connections live here, so that a busy caller's runtime cannot starve them.
    runtime: Handle,
    current: Mutex<Option<Connection>>,
    next_member: AtomicUsize,
}

impl Link {
    pub fn new(config: &EtcdConfig, runtime: Handle) -> Result<Self> {
        Ok(Self {
            endpoints: config.endpoints.clone(),
            options: config.connect_options()?,
            timeout: config.timeout,
            runtime,
            current: Mutex::new(None),
            next_member: AtomicUsize::new(0),
        })
    }

    /// Runs one request, once, in bounded time.
    pub async fn call<T, F>(&self, request: impl FnOnce(Connection) -> F) -> Result<T>
    where
        F: Future<Output = Result<T, Error>>,
    {
        let connection = self.connection().await?;
        let broken = connection.broken.clone();
        let error = match timeout(self.timeout, request(connection)).await {
            Ok(Ok(reply)) => return Ok(reply),
            Ok(Err(error)) => self.explain(&error),
            Err(_) => self.timed_out(),
        };
        if matches!(error, ClusterError::Unavailable { .. }) {
            broken.cancel();
        }
        Err(error)
    }

    fn usable(&self) -> Option<Connection> {
        let current = self.current.lock().clone();
        current.filter(|connection| !connection.broken.is_cancelled())
    }

    async fn connection(&self) -> Result<Connection> {
        let mut failure = ClusterError::Closed;
        let first = self.next_member.load(Ordering::Relaxed);
        let members = self.endpoints.iter().enumerate().cycle();
        for (index, endpoint) in members.skip(first).take(self.endpoints.len()) {
            if let Some(connection) = self.usable() {
                return Ok(connection);
            }
            match self.connect(endpoint).await {
                Ok(client) => {
                    self.next_member.store(index + 1, Ordering::Relaxed);
                    let connection = self.usable().unwrap_or_else(|| Connection {
                        client,
                        broken: CancellationToken::new(),
                    });
                    *self.current.lock() = Some(connection.clone());
                    return Ok(connection);
                }
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    async fn connect(&self, endpoint: &str) -> Result<Client> {
        let (endpoint, options) = (endpoint.to_owned(), self.options.clone());
        let limit = self.timeout;
        let attempt = self.runtime.spawn(async move {
            let probe = async {
                let mut client = Client::connect([endpoint], Some(options)).await?;
                // The client connects lazily: only a request shows that the member is there.
                client.member_list().await?;
                Ok::<_, Error>(client)
            };
            timeout(limit, probe).await
        });
        match attempt.await.map_err(|_| ClusterError::Closed)? {
            Ok(client) => client.map_err(|error| self.explain(&error)),
            Err(_) => Err(self.timed_out()),
        }
    }

    fn timed_out(&self) -> ClusterError {
        self.unavailable(format!("no answer within {:?}", self.timeout))
    }

    pub fn unavailable(&self, cause: String) -> ClusterError {
        let endpoints = self.endpoints.join(",");
        ClusterError::Unavailable { endpoints, cause }
    }

    pub fn explain(&self, error: &Error) -> ClusterError {
        let (mut cause, mut source, refused) = match error {
            Error::GRpcStatus(status) => {
                let refused = matches!(
                    status.code(),
                    Code::InvalidArgument
                        | Code::PermissionDenied
                        | Code::FailedPrecondition
                        | Code::ResourceExhausted
                        | Code::NotFound
                        | Code::OutOfRange
                );
                (status.message().to_owned(), status.source(), refused)
            }
            Error::TransportError(error) => (error.to_string(), error.source(), false),
            Error::InvalidArgs(_) | Error::InvalidUri(_) => {
                return ClusterError::Invalid {
                    what: "etcd endpoints",
                    value: self.endpoints.join(","),
                    reason: error.to_string(),
                };
            }
            other => (other.to_string(), None, false),
        };
        // The reason that a user can act on, such as a refused connection, is the innermost.
        while let Some(inner) = source {
            let text = inner.to_string();
            if !cause.contains(&text) {
                cause = format!("{cause}: {text}");
            }
            source = inner.source();
        }
        if refused {
            let endpoints = self.endpoints.join(",");
            return ClusterError::Refused { endpoints, cause };
        }
        self.unavailable(cause)
    }
}
