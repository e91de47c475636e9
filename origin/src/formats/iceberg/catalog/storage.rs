//! Object stores that use the settings and the credentials that a catalog gives with a table.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::future::BoxFuture;
use object_store::aws::{AmazonS3ConfigKey, AwsCredential};
use object_store::azure::AzureCredential;
use object_store::gcp::GcpCredential;
use object_store::{CredentialProvider, ObjectStore};
use percent_encoding::percent_decode_str;

use super::client::Properties;
use crate::error::{OriginError, Result};
use crate::stores::clients;
use crate::stores::location::Location;
use crate::stores::place::Place;

const S3_KEY: &str = "s3.access-key-id";
const S3_ENDPOINT: &str = "s3.endpoint";
const S3_REGIONS: [&str; 2] = ["s3.region", "client.region"];
const GCS_TOKEN: &str = "gcs.oauth2.token";
const GCS_ENDPOINT: &str = "gcs.service.host";
/// The name of an account, or its host, follows.
const AZURE_TOKEN: &str = "adls.sas-token.";

/// Gives the latest properties of one folder, asking the catalog if they are near their end.
pub(super) trait Vendor: Send + Sync {
    fn properties(&self) -> BoxFuture<'_, Result<Properties>>;
}

/// The store for `folder`, unless `properties` say nothing of it. What they leave out comes from
/// the environment.
pub(super) fn store(
    folder: &Location,
    properties: &Properties,
    vendor: Arc<dyn Vendor>,
) -> Result<Option<Arc<dyn ObjectStore>>> {
    let Place::Remote { root, .. } = folder.place() else {
        return Ok(None);
    };
    let store = match root.split(':').next() {
        Some("s3" | "s3a") => s3(root, properties, vendor),
        Some("gs") => gcs(root, properties, vendor),
        _ => azure(root, properties, vendor),
    };
    // The builder's own message may quote a setting.
    let reason = "the storage settings from its catalog are not valid";
    (store.transpose()).map_err(|_| OriginError::unavailable(&folder.text(), reason))
}

/// Whether a store that was made from `old` serves for `new`, given its credentials.
pub(super) fn is_same_store(old: &Properties, new: &Properties) -> bool {
    let mut settings = [S3_ENDPOINT, GCS_ENDPOINT].into_iter().chain(S3_REGIONS);
    has_keys(old) == has_keys(new) && settings.all(|name| old.get(name) == new.get(name))
}

pub(super) fn has_keys(properties: &Properties) -> bool {
    let is_key =
        |name: &String| name == S3_KEY || name == GCS_TOKEN || name.starts_with(AZURE_TOKEN);
    properties.0.keys().any(is_key)
}

/// When the first of the credentials expires, from 1970.
pub(super) fn expiry(properties: &Properties) -> Option<Duration> {
    let times = (properties.0.iter()).filter(|(name, _)| name.contains("token-expires-at"));
    let millis = times.filter_map(|(_, it)| it.as_u64().or_else(|| it.as_str()?.parse().ok()));
    millis.min().map(Duration::from_millis)
}

type Built = Option<object_store::Result<Arc<dyn ObjectStore>>>;

fn s3(root: &str, properties: &Properties, vendor: Arc<dyn Vendor>) -> Built {
    let keys = Vended::new(vendor, properties, |it| {
        Some(AwsCredential {
            key_id: it.get(S3_KEY)?.into(),
            secret_key: it.get("s3.secret-access-key")?.into(),
            token: it.get("s3.session-token").map(Into::into),
        })
    });
    let endpoint = properties.get(S3_ENDPOINT);
    let region = S3_REGIONS.iter().find_map(|name| properties.get(name));
    if keys.is_none() && endpoint.is_none() && region.is_none() {
        return None;
    }
    let mut builder = clients::s3(root);
    if let Some(keys) = keys {
        builder = builder.with_credentials(keys).with_skip_signature(false);
    }
    if let Some(endpoint) = endpoint {
        builder = builder.with_config(AmazonS3ConfigKey::S3Endpoint, endpoint);
        builder = builder.with_virtual_hosted_style_request(false);
    }
    if let Some(region) = region {
        builder = builder.with_region(region);
    }
    Some(clients::build_s3(builder))
}

fn gcs(root: &str, properties: &Properties, vendor: Arc<dyn Vendor>) -> Built {
    let token = Vended::new(vendor, properties, |it| {
        let bearer = it.get(GCS_TOKEN)?.into();
        Some(GcpCredential { bearer })
    });
    let mut builder = clients::gcs(root).with_credentials(token?);
    if let Some(endpoint) = properties.get(GCS_ENDPOINT) {
        builder = builder.with_base_url(endpoint);
    }
    Some(builder.build().map(|store| Arc::new(store) as _))
}

fn azure(root: &str, properties: &Properties, vendor: Arc<dyn Vendor>) -> Built {
    let host = root.strip_prefix("abfs")?.rsplit_once('@')?.1;
    let names = [host, host.split('.').next()?].map(|account| format!("{AZURE_TOKEN}{account}"));
    let token = Vended::new(vendor, properties, move |it| {
        let token = names.iter().find_map(|name| it.get(name))?;
        let pairs = token.trim_start_matches('?').split('&');
        let plain = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let pairs = pairs.filter_map(|pair| pair.split_once('='));
        let pairs = pairs.map(|(name, value)| (plain(name), plain(value)));
        Some(AzureCredential::SASToken(pairs.collect()))
    });
    let builder = clients::azure(root).with_credentials(token?);
    Some(builder.build().map(|store| Arc::new(store) as _))
}

type Pick<T> = Box<dyn Fn(&Properties) -> Option<T> + Send + Sync>;

/// Credentials of one cloud, picked from the latest properties for each request.
struct Vended<T> {
    vendor: Arc<dyn Vendor>,
    pick: Pick<T>,
}

impl<T> Vended<T> {
    /// `None` if the properties that there are `now` hold no such credentials.
    fn new(
        vendor: Arc<dyn Vendor>,
        now: &Properties,
        pick: impl Fn(&Properties) -> Option<T> + Send + Sync + 'static,
    ) -> Option<Arc<Self>> {
        pick(now)?;
        let pick = Box::new(pick);
        Some(Arc::new(Self { vendor, pick }))
    }
}

#[async_trait]
impl<T: Send + Sync> CredentialProvider for Vended<T> {
    type Credential = T;

    async fn get_credential(&self) -> object_store::Result<Arc<T>> {
        let failed = |reason: String| object_store::Error::Unauthenticated {
            path: "vended credentials".into(),
            source: reason.into(),
        };
        let properties = self.vendor.properties().await;
        let credential = (self.pick)(&properties.map_err(|error| failed(error.to_string()))?);
        (credential.map(Arc::new)).ok_or_else(|| failed("the catalog gave none".into()))
    }
}

impl<T> fmt::Debug for Vended<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Vended")
    }
}
