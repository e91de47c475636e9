//! Reads the manifests of a snapshot. Each is read once, for all the snapshots that share it.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;

use super::deletes::DeleteFile;
use super::paths::Paths;
use super::spec::manifest::{Content, Entry, ManifestRef};
use super::spec::metadata::Snapshot;
use crate::error::{OriginError, Result};
use crate::stores::access::{Stores, blocking};
use crate::stores::version::FileRef;

const PARALLEL_MANIFESTS: usize = 32;
const ENCRYPTION: &str = "Iceberg's table encryption";

/// The live files of one manifest.
#[derive(Default)]
pub(super) struct Manifest {
    pub data: Vec<(FileRef, Arc<Entry>)>,
    pub deletes: Vec<Arc<DeleteFile>>,
}

/// One table as it was opened.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct Owner {
    /// Tells it from another that was once at the same place.
    pub uuid: String,
    pub paths: Paths,
}

/// The manifests that some snapshot still holds.
#[derive(Default)]
pub(super) struct Manifests(Mutex<HashMap<Key, Weak<Manifest>>>);

type Key = (Arc<Owner>, ManifestRef);

impl Manifests {
    /// `url` is that of the metadata that has `snapshot`.
    pub async fn of(
        &self,
        stores: &Stores,
        owner: &Arc<Owner>,
        (url, snapshot): (&str, &Snapshot),
    ) -> Result<Vec<Arc<Manifest>>> {
        self.0.lock().retain(|_, held| held.strong_count() > 0);
        let mut reads = Vec::new();
        for named in list(stores, owner, url, snapshot).await? {
            reads.push(async move {
                let key = (owner.clone(), named);
                if let Some(held) = self.0.lock().get(&key).and_then(Weak::upgrade) {
                    return Ok(held);
                }
                // Boxed, so that the manifests that wait their turn take little room.
                let manifest = Arc::new(Box::pin(read(stores, owner, &key.1)).await?);
                self.0.lock().insert(key, Arc::downgrade(&manifest));
                Ok(manifest)
            });
        }
        (stream::iter(reads)
            .buffered(PARALLEL_MANIFESTS)
            .try_collect())
        .await
    }
}

async fn list(
    stores: &Stores,
    owner: &Owner,
    url: &str,
    snapshot: &Snapshot,
) -> Result<Vec<ManifestRef>> {
    if snapshot.key_id.is_some() {
        return Err(OriginError::unsupported(url, ENCRYPTION));
    }
    let Some(path) = &snapshot.manifest_list else {
        let missing = || OriginError::invalid_log(url, "a snapshot has no manifest list");
        let paths = snapshot.manifests.as_ref().ok_or_else(missing)?;
        return Ok(paths.iter().map(|it| ManifestRef::unlisted(it)).collect());
    };
    let url = owner.paths.url(stores, path)?;
    let bytes = stores.read_whole(&url).await?;
    match blocking(&url, move || Ok(ManifestRef::parse_list(bytes))).await? {
        Ok(list) if list.is_empty() && snapshot.has_files() => {
            Err(OriginError::invalid_log(&url, "it is truncated"))
        }
        list => list.map_err(|reason| OriginError::invalid_log(&url, reason)),
    }
}

async fn read(stores: &Stores, owner: &Owner, named: &ManifestRef) -> Result<Manifest> {
    let url = owner.paths.url(stores, &named.path)?;
    if named.is_encrypted {
        return Err(OriginError::unsupported(&url, ENCRYPTION));
    }
    let (bytes, named) = (stores.read_whole(&url).await?, named.clone());
    let entries = blocking(&url, move || Ok(named.parse(bytes))).await?;
    let mut manifest = Manifest::default();
    for entry in entries.map_err(|reason| OriginError::invalid_log(&url, reason))? {
        let url = owner.paths.url(stores, &entry.path)?;
        if entry.is_encrypted {
            return Err(OriginError::unsupported(&url, ENCRYPTION));
        }
        if entry.format != "PARQUET" && !matches!(entry.content, Content::Vector(_)) {
            let feature = format!("the file format {}", entry.format);
            return Err(OriginError::unsupported(&url, feature));
        }
        // A path can be removed from a table, written anew and added again.
        let stamp = format!("{} {}", owner.uuid, entry.added_by);
        let file = FileRef::logged(url, entry.size, &stamp);
        match entry.content {
            Content::Data => manifest.data.push((file, Arc::new(entry))),
            _ => (manifest.deletes).push(Arc::new(DeleteFile::new(file, entry))),
        }
        // Checking a local path asks the file system.
        tokio::task::consume_budget().await;
    }
    Ok(manifest)
}
