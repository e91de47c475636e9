//! Requests to one object store.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::{GetOptions, GetResult, ListResult, ObjectMeta, ObjectStore, ObjectStoreExt};

use super::counters::Counters;
use super::failure;
use super::place::{Place, is_http, remote_url};
use super::version::{FileRef, Version, unquoted};
use super::webdav;
use crate::error::{OriginError, Result};

const PARALLEL_REQUESTS: usize = 10;
const RETRY_PAUSES: [Duration; 2] = [Duration::from_millis(50), Duration::from_millis(250)];

pub(crate) struct Remote<'a> {
    counters: &'a Counters,
    root: &'a str,
    store: Arc<dyn ObjectStore>,
}

impl<'a> Remote<'a> {
    pub(super) fn new(counters: &'a Counters, root: &'a str, store: Arc<dyn ObjectStore>) -> Self {
        Self {
            counters,
            root,
            store,
        }
    }

    pub(crate) fn is_web_server(&self) -> bool {
        is_http(self.root)
    }

    pub(crate) fn url(&self, key: &str) -> Arc<str> {
        remote_url(self.root, key)
    }

    pub(crate) fn place(&self, key: &str) -> Place {
        Place::Remote {
            root: self.root.into(),
            key: key.into(),
        }
    }

    pub(crate) async fn head(&self, key: &str) -> Result<ObjectMeta> {
        let path = self.path(key)?;
        self.request(key, || self.store.head(&path)).await
    }

    /// The first `limit` objects at any depth under `folder`.
    pub(crate) async fn list(&self, folder: &str, limit: usize) -> Result<Vec<ObjectMeta>> {
        let path = self.path(folder)?;
        if self.is_web_server() {
            let level = |folder| self.list_level(folder);
            return webdav::list(&self.url(folder), path, limit, level).await;
        }
        self.request(folder, || {
            self.store.list(Some(&path)).take(limit).try_collect()
        })
        .await
    }

    /// The objects directly in `folder` whose names sort after `after`, in any order.
    pub(super) async fn list_after(&self, folder: &str, after: &str) -> Result<Vec<ObjectMeta>> {
        let (path, offset) = (self.path(folder)?, self.path(&format!("{folder}/{after}"))?);
        let mut objects = match self.is_web_server() {
            true => self.list_level(path.clone()).await?.objects,
            false => {
                let list = || match after {
                    "" => self.store.list(Some(&path)).try_collect(),
                    _ => self
                        .store
                        .list_with_offset(Some(&path), &offset)
                        .try_collect(),
                };
                self.request(folder, list).await?
            }
        };
        let depth = path.parts().count() + 1;
        objects.retain(|it| it.location > offset && it.location.parts().count() == depth);
        Ok(objects)
    }

    /// At least the objects in `folder` whose names sort from `first` to `last`. It stops at the
    /// end of the page that passes `last`, unless the store lists in no order.
    pub(super) async fn list_between(
        &self,
        folder: &str,
        first: &str,
        last: &str,
    ) -> Result<Vec<ObjectMeta>> {
        const PAGE: usize = 1000;
        let path = self.path(folder)?;
        if self.is_web_server() {
            return Ok(self.list_level(path).await?.objects);
        }
        let first = self.path(&format!("{folder}/{first}"))?;
        let last = self.path(&format!("{folder}/{last}"))?;
        let list = || async {
            let mut all = self.store.list_with_offset(Some(&path), &first);
            let mut objects = Vec::<ObjectMeta>::new();
            while let Some(object) = all.try_next().await? {
                let is_past = object.location > last;
                objects.push(object);
                if is_past
                    && objects.len().is_multiple_of(PAGE)
                    && objects.is_sorted_by(|a, b| a.location <= b.location)
                {
                    break;
                }
            }
            Ok(objects)
        };
        self.request(folder, list).await
    }

    pub(super) async fn read_whole(&self, key: &str) -> Result<Bytes> {
        let path = self.path(key)?;
        self.request(key, || async { self.store.get(&path).await?.bytes().await })
            .await
    }

    /// The objects and folders directly in `folder`.
    async fn list_level(&self, folder: Path) -> Result<ListResult> {
        self.request(folder.as_ref(), || {
            self.store.list_with_delimiter(Some(&folder))
        })
        .await
    }

    pub(super) async fn read(
        &self,
        key: &str,
        file: &FileRef,
        spans: &[Range<u64>],
    ) -> Result<Vec<Bytes>> {
        let reads: Vec<_> = spans
            .iter()
            .map(|span| self.read_span(key, file, span.clone()))
            .collect();
        stream::iter(reads)
            .buffered(PARALLEL_REQUESTS)
            .try_collect()
            .await
    }

    async fn read_span(&self, key: &str, file: &FileRef, span: Range<u64>) -> Result<Bytes> {
        let (path, version) = (self.path(key)?, file.parsed_version()?);
        let bytes = self
            .request(key, || self.get(&path, file.size, version, span.clone()))
            .await?;
        let bytes = bytes.ok_or_else(|| file.changed())?;
        if bytes.len() as u64 != span.end - span.start {
            return Err(OriginError::unavailable(
                &file.url,
                "a reply had the wrong length",
            ));
        }
        Ok(bytes)
    }

    /// `None` if the reply is of another version: not every store honours conditions.
    async fn get(
        &self,
        path: &Path,
        size: u64,
        version: Version<'_>,
        span: Range<u64>,
    ) -> object_store::Result<Option<Bytes>> {
        let mut options = GetOptions::new();
        if let Version::ETag(tag) = version {
            options.if_match = Some(tag.into());
        }
        let reply = match self
            .store
            .get_opts(path, options.clone().with_range(Some(span.clone())))
            .await
        {
            Err(object_store::Error::NotSupported { .. }) => {
                self.store.get_opts(path, options).await?
            }
            reply => reply?,
        };
        let holds = match version {
            Version::ETag(tag) => reply
                .meta
                .e_tag
                .as_deref()
                .is_none_or(|got| unquoted(got) == unquoted(tag)),
            Version::Modified { seconds } => reply.meta.last_modified.timestamp() == seconds,
            Version::Logged | Version::Unknown => true,
            Version::Inode { .. } => false,
        };
        if !holds || reply.meta.size != size {
            return Ok(None);
        }
        if reply.range == span {
            reply.bytes().await
        } else {
            cut(reply, span).await
        }
        .map(Some)
    }

    fn path(&self, key: &str) -> Result<Path> {
        Path::parse(key).map_err(|error| OriginError::invalid_location(self.url(key), error))
    }

    async fn request<T, F>(&self, key: &str, send: impl Fn() -> F) -> Result<T>
    where
        F: Future<Output = object_store::Result<T>>,
    {
        let mut pauses = RETRY_PAUSES.into_iter();
        loop {
            self.counters.count_request();
            match (send().await, pauses.next()) {
                (Ok(reply), _) => return Ok(reply),
                (Err(error), Some(pause)) if failure::deserves_retry(&error) => {
                    tokio::time::sleep(pause).await
                }
                (Err(error), _) => return Err(failure::classify(self.url(key), &error)),
            }
        }
    }
}

/// Keeps `span` of the whole file, which is all that a server without ranges can send.
async fn cut(reply: GetResult, span: Range<u64>) -> object_store::Result<Bytes> {
    let mut position = reply.range.start;
    let mut kept = BytesMut::new();
    let mut parts = reply.into_stream();
    while position < span.end
        && let Some(part) = parts.try_next().await?
    {
        let within = |offset: u64| offset.saturating_sub(position).min(part.len() as u64) as usize;
        kept.extend_from_slice(&part[within(span.start)..within(span.end)]);
        position += part.len() as u64;
    }
    Ok(kept.freeze())
}
