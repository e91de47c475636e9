//! Lists and reads the small files of a table's log, which are written once and read whole.

use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use bytes::Bytes;

use super::access::{Stores, blocking};
use super::counters::Purpose;
use super::location::Location;
use super::place::{Place, local_url};
use super::version::FileRef;
use crate::error::{OriginError, Result};

/// A file in a log's folder.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct LogObject {
    pub name: String,
    pub file: FileRef,
    pub modified_millis: i64,
}

impl Stores {
    /// All of a file, whatever its version, in one request.
    pub(crate) async fn read_whole(&self, url: &str) -> Result<Bytes> {
        let bytes = match Place::parse(url)? {
            Place::Local(path) => {
                self.counters.count_request();
                blocking(url, move || {
                    let url = stat_local(&path)?.url;
                    let bytes = std::fs::read(&path);
                    Ok(bytes.map_err(|it| OriginError::from_io(&url, it))?.into())
                })
                .await?
            }
            Place::Remote { root, key } => self.remote(&root)?.read_whole(&key).await?,
        };
        self.counters
            .count_bytes(Purpose::Footer, Bytes::len(&bytes) as u64);
        Ok(bytes)
    }

    /// The file at `url`, in the version that it has now.
    pub(crate) async fn stat(&self, url: &str) -> Result<FileRef> {
        match Place::parse(url)? {
            Place::Local(path) => {
                self.counters.count_request();
                blocking(url, move || stat_local(&path)).await
            }
            Place::Remote { root, key } => {
                let remote = self.remote(&root)?;
                Ok(FileRef::remote(remote.url(&key), &remote.head(&key).await?))
            }
        }
    }

    /// The files directly in `folder` whose names sort after `after`, by name. A folder that does
    /// not exist has none.
    pub(crate) async fn list_log(
        &self,
        folder: &Location,
        after: Option<&str>,
    ) -> Result<Vec<LogObject>> {
        self.counters.count_listing();
        let after = after.unwrap_or_default().to_owned();
        let listed = match folder.place().clone() {
            Place::Local(path) => {
                self.counters.count_request();
                blocking(&folder.text(), move || {
                    list_local(&path, &after)
                        .map_err(|it| OriginError::from_io(&local_url(&path), it))
                })
                .await
            }
            Place::Remote { root, key } => {
                let remote = self.remote(&root)?;
                let describe = |object: object_store::ObjectMeta| LogObject {
                    name: object.location.filename().unwrap_or_default().into(),
                    file: FileRef::remote(remote.url(object.location.as_ref()), &object),
                    modified_millis: object.last_modified.timestamp_millis(),
                };
                let objects = remote.list_after(&key, &after).await;
                objects.map(|objects| objects.into_iter().map(describe).collect())
            }
        };
        let mut objects = match listed {
            Err(OriginError::NotFound { .. }) => Vec::new(),
            listed => listed?,
        };
        objects.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        Ok(objects)
    }
}

fn stat_local(path: &Path) -> Result<FileRef> {
    let url = local_url(path);
    let stat = (path.metadata()).map_err(|error| OriginError::from_io(&url, error))?;
    // Reading a pipe would wait for a writer.
    match stat.is_file() {
        true => Ok(FileRef::local(url, &stat)),
        false => Err(OriginError::invalid_log(&url, "it is not a regular file")),
    }
}

fn list_local(folder: &Path, after: &str) -> std::io::Result<Vec<LogObject>> {
    let mut objects = Vec::new();
    for entry in folder.read_dir()? {
        let name = entry?.file_name().into_string().unwrap_or_default();
        if *name <= *after {
            continue;
        }
        let path = folder.join(&name);
        match path.metadata() {
            Ok(stat) if stat.is_file() => objects.push(LogObject {
                name,
                file: FileRef::local(local_url(&path), &stat),
                modified_millis: (stat.mtime().saturating_mul(1000))
                    .saturating_add(stat.mtime_nsec() / 1_000_000),
            }),
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            _ => {}
        }
    }
    Ok(objects)
}
