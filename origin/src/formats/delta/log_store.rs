//! A table's log as an object store for the kernel, which blocks and so runs on a thread of its own.
//!
//! The listing is one that was made before. Each file is asked of the task that started the kernel,
//! once, however often the kernel reads it.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use chrono::DateTime;
use futures::channel::{mpsc, oneshot};
use futures::future::Shared;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt};
use object_store::path::Path;
use object_store::{
    CopyOptions, Error, GetOptions, GetResult, GetResultPayload, ListResult, MultipartUpload,
    ObjectMeta, ObjectStore, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};
use parking_lot::Mutex;

use super::listing::LOG;
use crate::stores::log_access::LogObject;

pub(super) const SIDECARS: &str = "_sidecars";

/// A path under the table's folder, and where to send its bytes. No reply means a failure.
pub(super) type Request = (String, oneshot::Sender<Bytes>);

pub(super) struct LogStore {
    objects: Arc<[LogObject]>,
    requests: mpsc::UnboundedSender<Request>,
    asked: Mutex<HashMap<Path, Shared<oneshot::Receiver<Bytes>>>>,
}

impl LogStore {
    pub(super) fn new(objects: Arc<[LogObject]>, requests: mpsc::UnboundedSender<Request>) -> Self {
        Self {
            objects,
            requests,
            asked: Mutex::default(),
        }
    }

    async fn bytes(&self, path: &Path) -> Result<Bytes> {
        let name = path
            .as_ref()
            .strip_prefix(LOG)
            .and_then(|it| it.strip_prefix('/'));
        let is_listed = |name: &str| {
            self.objects
                .binary_search_by(|it| (*it.name).cmp(name))
                .is_ok()
        };
        if !name.is_some_and(|name| name.starts_with(SIDECARS) || is_listed(name)) {
            return Err(Error::NotFound {
                path: path.to_string(),
                source: "it is not in the log".into(),
            });
        }
        let ask = || {
            let (reply, bytes) = oneshot::channel();
            let _ = self.requests.unbounded_send((path.to_string(), reply));
            bytes.shared()
        };
        let bytes = (self.asked.lock().entry(path.clone()).or_insert_with(ask)).clone();
        bytes.await.map_err(failed)
    }
}

fn failed(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Error {
    Error::Generic {
        store: LOG,
        source: error.into(),
    }
}

fn refuse<T>() -> Result<T> {
    Err(failed("the log is only read"))
}

fn describe(location: Path, size: u64, modified_millis: i64) -> ObjectMeta {
    ObjectMeta {
        location,
        last_modified: DateTime::from_timestamp_millis(modified_millis).unwrap_or_default(),
        size,
        e_tag: None,
        version: None,
    }
}

#[async_trait]
impl ObjectStore for LogStore {
    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        let bytes = self.bytes(path).await?;
        let size = bytes.len() as u64;
        let range = (options.range).map_or(Ok(0..size), |it| it.as_range(size));
        let range = range.map_err(|error| failed(format!("{path}: {error}")))?;
        let part = bytes.slice(range.start as usize..range.end as usize);
        Ok(GetResult {
            payload: GetResultPayload::Stream(stream::iter([Ok(part)]).boxed()),
            meta: describe(path.clone(), size, 0),
            range,
            attributes: Default::default(),
        })
    }

    fn list(&self, _folder: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        let objects = self.objects.clone();
        let describe = move |at: usize| {
            let object = &objects[at];
            let path = Path::parse(format!("{LOG}/{}", object.name))?;
            Ok(describe(path, object.file.size, object.modified_millis))
        };
        stream::iter(0..self.objects.len()).map(describe).boxed()
    }

    async fn list_with_delimiter(&self, _: Option<&Path>) -> Result<ListResult> {
        refuse()
    }

    async fn put_opts(&self, _: &Path, _: PutPayload, _: PutOptions) -> Result<PutResult> {
        refuse()
    }

    async fn put_multipart_opts(
        &self,
        _: &Path,
        _: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        refuse()
    }

    fn delete_stream(
        &self,
        _: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        stream::iter([refuse()]).boxed()
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> Result<()> {
        refuse()
    }
}

impl fmt::Debug for LogStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(LOG)
    }
}

impl fmt::Display for LogStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(LOG)
    }
}
