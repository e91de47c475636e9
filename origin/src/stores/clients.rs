//! Object stores by root URL: those registered, those lent by a catalog, and those made from the
//! environment.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::sync::{Arc, Weak};
use std::time::Duration;

use lru::LruCache;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::http::HttpBuilder;
use object_store::{BackoffConfig, ClientOptions, ObjectStore, RetryConfig};
use parking_lot::Mutex;

use super::failure::redact;
use super::odd_keys::Connector;
use super::place::remote_url;
use crate::error::{OriginError, Result};

const MAX_STORES: NonZeroUsize = NonZeroUsize::new(256).unwrap();
const RETRY: RetryConfig = RetryConfig {
    backoff: BackoffConfig {
        init_backoff: Duration::from_millis(100),
        max_backoff: Duration::from_secs(3),
        base: 2.0,
    },
    max_retries: 8,
    retry_timeout: Duration::from_secs(90),
};

pub(crate) struct Clients {
    registered: Mutex<HashMap<String, Arc<dyn ObjectStore>>>,
    /// By the URL of the folder that each is for.
    lent: Mutex<HashMap<Arc<str>, Weak<dyn ObjectStore>>>,
    made: Mutex<LruCache<String, Arc<dyn ObjectStore>>>,
}

impl Default for Clients {
    fn default() -> Self {
        Self {
            registered: Mutex::default(),
            lent: Mutex::default(),
            made: Mutex::new(LruCache::new(MAX_STORES)),
        }
    }
}

impl Clients {
    pub(crate) fn register(&self, root: String, store: Arc<dyn ObjectStore>) {
        self.registered.lock().insert(root, store);
    }

    /// Reads what is under `folder` through `store`, for as long as its owner keeps it.
    pub(crate) fn lend(&self, folder: &Arc<str>, store: &Arc<dyn ObjectStore>) {
        let mut lent = self.lent.lock();
        if lent.insert(folder.clone(), Arc::downgrade(store)).is_none() {
            lent.retain(|_, store| store.strong_count() > 0);
        }
    }

    /// Like [`get`](Self::get), but a store that is lent for a folder above `key` may serve.
    pub(super) fn for_reading(&self, root: &str, key: &str) -> Result<Arc<dyn ObjectStore>> {
        let mut folders = std::path::Path::new(key).ancestors();
        let lent = folders.find_map(|folder| {
            let url = remote_url(root, folder.to_str()?);
            self.lent.lock().get(&url)?.upgrade()
        });
        match lent {
            Some(store) if !self.registered.lock().contains_key(root) => Ok(store),
            _ => self.get(root),
        }
    }

    pub(crate) fn get(&self, root: &str) -> Result<Arc<dyn ObjectStore>> {
        if let Some(store) = self.registered.lock().get(root) {
            return Ok(store.clone());
        }
        if let Some(store) = self.made.lock().get(root) {
            return Ok(store.clone());
        }
        let store = from_environment(root)
            .map_err(|error| OriginError::unavailable(root, redact(&error.to_string())))?;
        Ok(self
            .made
            .lock()
            .get_or_insert(root.into(), || store)
            .clone())
    }
}

fn from_environment(root: &str) -> object_store::Result<Arc<dyn ObjectStore>> {
    Ok(match root.split(':').next() {
        Some("s3" | "s3a") => build_s3(s3(root))?,
        Some("gs") => Arc::new(gcs(root).build()?),
        Some("http" | "https") => {
            let options = ClientOptions::new().with_allow_http(root.starts_with("http:"));
            Arc::new(
                HttpBuilder::new()
                    .with_url(root)
                    .with_client_options(options)
                    .with_retry(RETRY)
                    .build()?,
            )
        }
        _ => Arc::new(azure(root).build()?),
    })
}

pub(crate) fn s3(root: &str) -> AmazonS3Builder {
    AmazonS3Builder::from_env()
        .with_url(root)
        .with_http_connector(Connector)
        .with_retry(RETRY)
}

pub(crate) fn build_s3(mut builder: AmazonS3Builder) -> object_store::Result<Arc<dyn ObjectStore>> {
    let endpoint = (builder.get_config_value(&AmazonS3ConfigKey::S3Endpoint))
        .or_else(|| builder.get_config_value(&AmazonS3ConfigKey::Endpoint));
    // Naming a plain HTTP endpoint is consent enough, unless the user has said otherwise.
    if endpoint.is_some_and(|url| url.starts_with("http://"))
        && std::env::var_os("AWS_ALLOW_HTTP").is_none()
    {
        builder = builder.with_allow_http(true);
    }
    Ok(Arc::new(builder.build()?))
}

pub(crate) fn gcs(root: &str) -> GoogleCloudStorageBuilder {
    GoogleCloudStorageBuilder::from_env()
        .with_http_connector(Connector)
        .with_url(root)
        .with_retry(RETRY)
}

pub(crate) fn azure(root: &str) -> MicrosoftAzureBuilder {
    MicrosoftAzureBuilder::from_env()
        .with_url(root)
        .with_retry(RETRY)
}
