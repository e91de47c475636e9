//! Object stores by root URL: those registered, and those made from the environment.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::sync::Arc;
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
    made: Mutex<LruCache<String, Arc<dyn ObjectStore>>>,
}

impl Default for Clients {
    fn default() -> Self {
        Self {
            registered: Mutex::default(),
            made: Mutex::new(LruCache::new(MAX_STORES)),
        }
    }
}

impl Clients {
    pub(crate) fn register(&self, root: String, store: Arc<dyn ObjectStore>) {
        self.registered.lock().insert(root, store);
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
        Some("s3" | "s3a") => {
            let mut builder = AmazonS3Builder::from_env()
                .with_url(root)
                .with_http_connector(Connector)
                .with_retry(RETRY);
            let endpoint = (builder.get_config_value(&AmazonS3ConfigKey::S3Endpoint))
                .or_else(|| builder.get_config_value(&AmazonS3ConfigKey::Endpoint));
            // Naming a plain HTTP endpoint is consent enough, unless the user has said otherwise.
            if endpoint.is_some_and(|url| url.starts_with("http://"))
                && std::env::var_os("AWS_ALLOW_HTTP").is_none()
            {
                builder = builder.with_allow_http(true);
            }
            Arc::new(builder.build()?)
        }
        Some("gs") => Arc::new(
            GoogleCloudStorageBuilder::from_env()
                .with_http_connector(Connector)
                .with_url(root)
                .with_retry(RETRY)
                .build()?,
        ),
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
        _ => Arc::new(
            MicrosoftAzureBuilder::from_env()
                .with_url(root)
                .with_retry(RETRY)
                .build()?,
        ),
    })
}
