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
            Place::Remote { root, key } => self.remote(&root, &key)?.read_whole(&key).await?,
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
                let remote = self.remote(&root, &key)?;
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
                    list_local(&path, |name| *name > *after)
                        .map_err(|it| OriginError::from_io(&local_url(&path), it))
                })
                .await
            }
            Place::Remote { root, key } => {
                let remote = self.remote(&root, &key)?;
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

    /// The files directly in `folder` whose names go on from one of `starts`, by name. However
    /// many others there are, it takes one request if the starts sort near each other.
    pub(crate) async fn list_log_starts(
        &self,
        folder: &Location,
        starts: &[String],
    ) -> Result<Vec<FileRef>> {
        self.counters.count_listing();
        let (first, last) = (starts.iter().min(), starts.iter().max());
        let (first, last) = (first.map_or("", |it| it), last.map_or("", |it| it));
        let starts = starts.to_vec();
        let is_wanted = move |name: &str| starts.iter().any(|start| name.starts_with(start));
        let listed = match folder.place().clone() {
            Place::Local(path) => {
                self.counters.count_request();
                blocking(&folder.text(), move || {
                    let objects = list_local(&path, is_wanted);
                    let objects = objects.map_err(|it| OriginError::from_io(&local_url(&path), it));
                    Ok(objects?.into_iter().map(|object| object.file).collect())
                })
                .await
            }
            Place::Remote { root, key } => {
                let remote = self.remote(&root, &key)?;
                let file = |object: object_store::ObjectMeta| {
                    let whole = object.location.as_ref();
                    let name = whole.strip_prefix(&key)?.trim_start_matches('/');
                    (is_wanted(name) && !name.contains('/'))
                        .then(|| FileRef::remote(remote.url(whole), &object))
                };
                let objects = remote.list_between(&key, first, &format!("{last}~")).await;
                objects.map(|objects| objects.into_iter().filter_map(file).collect())
            }
        };
        let mut files = match listed {
            Err(OriginError::NotFound { .. }) => Vec::new(),
            listed => listed?,
        };
        files.sort_unstable();
        Ok(files)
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

fn list_local(folder: &Path, is_wanted: impl Fn(&str) -> bool) -> std::io::Result<Vec<LogObject>> {
    let mut objects = Vec::new();
    for entry in folder.read_dir()? {
        let name = entry?.file_name().into_string().unwrap_or_default();
        if !is_wanted(&name) {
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
