//! Loads one table from its catalog, and keeps the storage credentials that come with it fresh.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use futures::future::BoxFuture;
use http::{HeaderValue, StatusCode};
use object_store::ObjectStore;
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::Value as Json;
use serde_json::value::RawValue;
use xxhash_rust::xxh3::xxh3_128;

use super::client::{Client, Properties, Reply, escaped, parse};
use super::names::CatalogTable;
use super::storage::{self, Vendor};
use crate::error::{OriginError, Result};
use crate::formats::iceberg::spec::metadata::Metadata;
use crate::stores::access::{Stores, blocking};
use crate::stores::location::Location;

/// How long credentials are used that do not say when they expire.
const UNSTATED_LIFE: Duration = Duration::from_secs(60);
/// The table properties that put files outside the table's folder.
const OTHER_FOLDERS: [&str; 2] = ["write.data.path", "write.metadata.path"];

/// Tells one state of a table's metadata from another.
pub(crate) struct Edition {
    tag: Option<HeaderValue>,
    hash: u128,
}

pub(crate) struct Loaded {
    pub edition: Edition,
    pub metadata: Metadata,
    /// The table's folder.
    pub root: Location,
}

pub(super) struct Table {
    client: Arc<Client>,
    name: CatalogTable,
    access: Mutex<Option<Access>>,
    /// Held by the one caller that is renewing the credentials.
    turn: tokio::sync::Mutex<()>,
}

/// How the catalog last said to reach the table's files.
struct Access {
    root: Location,
    /// The folders for which it gave storage settings.
    grants: Vec<Grant>,
    renew_at: Instant,
    /// Whether a query need not ask for credentials before `renew_at`.
    is_steady: bool,
}

struct Grant {
    folder: Location,
    properties: Properties,
    store: Arc<dyn ObjectStore>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Answer<'a> {
    #[serde(borrow)]
    metadata: &'a RawValue,
    config: Option<Properties>,
    storage_credentials: Option<Vec<Credential>>,
    read_restrictions: Option<serde_json::Map<String, Json>>,
}

#[derive(Deserialize)]
struct Credential {
    prefix: String,
    config: Properties,
}

#[derive(Deserialize)]
struct Folders {
    location: String,
    properties: Option<Properties>,
}

impl Table {
    pub fn new(client: Arc<Client>, name: CatalogTable) -> Self {
        Self {
            client,
            name,
            access: Mutex::default(),
            turn: tokio::sync::Mutex::default(),
        }
    }

    pub fn root(&self) -> Option<Location> {
        Some(self.access.lock().as_ref()?.root.clone())
    }

    /// Has `stores` read the table's folders as the catalog says, for as long as this lives.
    pub fn lend(&self, stores: &Stores) {
        for grant in self.access.lock().iter().flat_map(|it| &it.grants) {
            stores.clients.lend(&grant.folder.text(), &grant.store);
        }
    }

    /// `None` if the metadata is still `last`.
    pub async fn load(
        self: &Arc<Self>,
        stores: &Stores,
        with_history: bool,
        last: Option<&Edition>,
    ) -> Result<Option<Loaded>> {
        // A reply of "not modified" brings no credentials.
        let is_steady = |access: &Access| access.is_steady && Instant::now() < access.renew_at;
        let may_skip = self.access.lock().as_ref().is_some_and(is_steady);
        let tag = last.and_then(|it| it.tag.as_ref()).filter(|_| may_skip);
        stores.counters.count_request();
        let Reply { status, tag, body } = self.ask(with_history, tag).await?;
        if status == StatusCode::NOT_MODIFIED {
            return Ok(None);
        }
        let (table, config) = (self.clone(), self.client.config().await?.clone());
        let last = last.map(|last| last.hash);
        blocking(&self.name.to_string(), move || {
            let (text, root) = table.accept(&body, &config, true)?;
            let hash = xxh3_128(text.as_bytes());
            if last == Some(hash) {
                return Ok(None);
            }
            Ok(Some(Loaded {
                edition: Edition { tag, hash },
                metadata: Metadata::parse(
                    &table.name.to_string(),
                    body.slice_ref(text.as_bytes()),
                )?,
                root,
            }))
        })
        .await
    }

    async fn ask(&self, with_history: bool, tag: Option<&HeaderValue>) -> Result<Reply> {
        let (namespace, table) = (
            self.client.spell(&self.name.namespace).await?,
            &self.name.table,
        );
        // Such a name would lead to another resource.
        if [&namespace, table]
            .iter()
            .any(|it| it.trim_matches('.').is_empty())
        {
            let url = self.name.to_string().into();
            return Err(OriginError::NotFound { url });
        }
        let query = if with_history { "" } else { "?snapshots=refs" };
        let path = format!("namespaces/{namespace}/tables/{}{query}", escaped(table));
        self.client.get(&self.name.to_string(), &path, tag).await
    }

    /// Takes the credentials from a reply. Returns the table's metadata and its folder.
    ///
    /// Only a caller that goes on to [`lend`](Self::lend) the stores may have them changed.
    fn accept<'a>(
        self: &Arc<Self>,
        body: &'a [u8],
        shared: &Properties,
        may_change_stores: bool,
    ) -> Result<(&'a str, Location)> {
        let name = self.name.to_string();
        let answer: Answer = parse(&name, body)?;
        let config = shared.with(&answer.config.unwrap_or_default());
        // Reading the files would pass over the rows and columns that the catalog holds back.
        let is_set =
            |rule: &Json| !rule.is_null() && rule.as_array().is_none_or(|it| !it.is_empty());
        if answer
            .read_restrictions
            .iter()
            .flatten()
            .any(|it| is_set(it.1))
        {
            return Err(OriginError::unsupported(&name, "read-restrictions"));
        }
        if (config.get("scan-planning-mode")).is_some_and(|it| it.eq_ignore_ascii_case("server")) {
            return Err(OriginError::unsupported(
                &name,
                "scan planning on the server",
            ));
        }
        let own: Folders = parse(&name, answer.metadata.get().as_bytes())?;
        let root = Location::from_log(&own.location)?;
        let credentials = answer.storage_credentials.unwrap_or_default();
        let properties = own.properties.unwrap_or_default();
        let mut folders = vec![&*own.location];
        folders.extend(OTHER_FOLDERS.iter().filter_map(|it| properties.get(it)));
        // A prefix as wide as a bucket is not taken, as other tables there have their own keys.
        let prefixes = credentials.iter().map(|it| &*it.prefix);
        folders.extend(prefixes.filter(|it| !own.location.starts_with(it)));

        let mut access = self.access.lock();
        let mut grants = Vec::<Grant>::new();
        for path in folders {
            let is_new = |folder: &Location| grants.iter().all(|it| it.folder != *folder);
            let Some(folder) = Location::from_log(path).ok().filter(is_new) else {
                continue;
            };
            let slashed = format!("{path}/");
            let covering = credentials
                .iter()
                .filter(|it| slashed.starts_with(&it.prefix));
            let best = covering.max_by_key(|it| it.prefix.len());
            let properties = best.map_or_else(|| config.clone(), |it| config.with(&it.config));
            let kept = access.iter().flat_map(|it| &it.grants).find(|old| {
                old.folder == folder
                    && (!may_change_stores || storage::is_same_store(&old.properties, &properties))
            });
            let vendor = Arc::new(Renewal(Arc::downgrade(self), folder.clone()));
            let store = match kept {
                Some(kept) => Some(kept.store.clone()),
                None => storage::store(&folder, &properties, vendor)?,
            };
            grants.extend(store.map(|store| Grant {
                folder,
                properties,
                store,
            }));
        }
        *access = Some(Access::new(root.clone(), grants));
        Ok((answer.metadata.get(), root))
    }

    fn is_due(&self) -> bool {
        (self.access.lock().as_ref()).is_none_or(|it| it.renew_at <= Instant::now())
    }

    async fn properties(self: Arc<Self>, folder: &Location) -> Result<Properties> {
        if self.is_due() {
            let _turn = self.turn.lock().await;
            if self.is_due() {
                let reply = self.ask(false, None).await?;
                self.accept(&reply.body, self.client.config().await?, false)?;
            }
        }
        let access = self.access.lock();
        let mut grants = access.iter().flat_map(|it| &it.grants);
        let grant = grants.find(|grant| grant.folder == *folder);
        grant
            .map(|it| it.properties.clone())
            .ok_or_else(|| withdrawn(folder))
    }
}

impl Access {
    /// Credentials are renewed when half of their time has passed.
    fn new(root: Location, grants: Vec<Grant>) -> Self {
        const LONGEST: Duration = Duration::from_secs(3600);
        let now = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default();
        let expiry = (grants
            .iter()
            .filter_map(|it| storage::expiry(&it.properties)))
        .min();
        let has_keys = grants.iter().any(|it| storage::has_keys(&it.properties));
        let life = match expiry {
            Some(expiry) => (expiry.saturating_sub(now) / 2).min(LONGEST),
            None if has_keys => UNSTATED_LIFE,
            None => LONGEST,
        };
        Self {
            root,
            grants,
            renew_at: Instant::now() + life,
            is_steady: expiry.is_some() || !has_keys,
        }
    }
}

/// Weak, because the table owns the store that holds this.
struct Renewal(Weak<Table>, Location);

impl Vendor for Renewal {
    fn properties(&self) -> BoxFuture<'_, Result<Properties>> {
        Box::pin(async {
            let table = self.0.upgrade().ok_or_else(|| withdrawn(&self.1))?;
            table.properties(&self.1).await
        })
    }
}

fn withdrawn(folder: &Location) -> OriginError {
    OriginError::Denied {
        url: folder.text(),
        reason: "its catalog no longer gives credentials for it".into(),
    }
}
