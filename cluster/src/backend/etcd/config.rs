use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use etcd_client::{Certificate, ConnectOptions, Identity, TlsOptions};

use crate::base::error::{ClusterError, Result};
use crate::base::names::check_segment;

/// How to reach a cluster's etcd.
#[derive(Clone)]
#[non_exhaustive]
pub struct EtcdConfig {
    /// The client URLs of its members. The first that answers is used, until it fails.
    pub endpoints: Vec<String>,
    /// The cluster's name. Its keys are under `/hangar/<cluster>/`.
    pub cluster: String,
    /// A user name and password.
    pub user: Option<(String, String)>,
    /// The certificates for `https://` endpoints.
    pub tls: EtcdTls,
    /// How long a request may take.
    pub timeout: Duration,
}

/// PEM files for talking to etcd over TLS.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct EtcdTls {
    /// The authority that signed etcd's certificate. Without one, the system's are trusted.
    pub ca: Option<PathBuf>,
    /// This client's certificate and key, if etcd asks for one.
    pub identity: Option<(PathBuf, PathBuf)>,
}

impl EtcdConfig {
    /// The cluster `default` at these endpoints, with no password.
    pub fn new(endpoints: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            endpoints: endpoints.into_iter().map(Into::into).collect(),
            cluster: "default".to_owned(),
            user: None,
            tls: EtcdTls::default(),
            timeout: Duration::from_secs(4),
        }
    }

    pub(super) fn root(&self) -> Result<String> {
        check_segment("cluster name", &self.cluster)?;
        Ok(format!("/hangar/{}/", self.cluster))
    }

    pub(super) fn connect_options(&self) -> Result<ConnectOptions> {
        if self.endpoints.is_empty() {
            return Err(ClusterError::Invalid {
                what: "etcd endpoints",
                value: String::new(),
                reason: "give at least one".to_owned(),
            });
        }
        // etcd drops a client that pings more often than every five seconds.
        let mut options = ConnectOptions::new()
            .with_connect_timeout(self.timeout)
            .with_keep_alive(Duration::from_secs(6), self.timeout)
            .with_keep_alive_while_idle(false)
            .with_require_leader(true)
            .with_auto_token_refresh(true);
        if let Some((name, password)) = &self.user {
            options = options.with_user(name, password);
        }
        let https = self.endpoints.iter().any(|url| url.starts_with("https://"));
        if https || self.tls.ca.is_some() || self.tls.identity.is_some() {
            options = options.with_tls(self.tls.load()?);
        }
        Ok(options)
    }
}

impl EtcdTls {
    fn load(&self) -> Result<TlsOptions> {
        let read = |path: &Path| {
            std::fs::read(path).map_err(ClusterError::io(format!("read {}", path.display())))
        };
        let mut tls = match &self.ca {
            Some(ca) => TlsOptions::new().ca_certificate(Certificate::from_pem(read(ca)?)),
            None => TlsOptions::new().with_native_roots(),
        };
        if let Some((cert, key)) = &self.identity {
            tls = tls.identity(Identity::from_pem(read(cert)?, read(key)?));
        }
        Ok(tls)
    }
}

impl fmt::Debug for EtcdConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EtcdConfig")
            .field("endpoints", &self.endpoints)
            .field("cluster", &self.cluster)
            .field("user", &self.user.as_ref().map(|(name, _)| name))
            .field("tls", &self.tls)
            .finish_non_exhaustive()
    }
}
