//! Runs the kernel on a table's log, so that each of its reads is guarded, counted and retried
//! like any other, and it makes no request of its own.

use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;
use delta_kernel::schema::SchemaRef;
use delta_kernel::{
    Engine, EngineData, EvaluationHandler, FileDataReadResultIterator, FileMeta, JsonHandler,
    KernelError, KernelResult, ParquetFooter, ParquetHandler, PredicateRef, StorageHandler,
};
use delta_kernel_default_engine::executor::TaskExecutor;
use delta_kernel_default_engine::{DefaultEngine, DefaultEngineBuilder};
use futures::channel::mpsc;
use futures::future::{BoxFuture, join};
use futures::{FutureExt, StreamExt, TryStreamExt};
use object_store::ObjectStore;
use serde::Deserialize;
use url::Url;

use super::listing::LOG;
use super::log_store::{LogStore, Request, SIDECARS};
use crate::error::{OriginError, Result};
use crate::stores::access::Stores;
use crate::stores::location::Location;
use crate::stores::log_access::LogObject;

/// Where the kernel takes every table to be.
pub(super) const ROOT: &str = "memory:///";
const NEWEST_READER_VERSION: u64 = 3;
const PARALLEL_READS: usize = 32;

/// Does `work` on a thread that may block, with an engine that sees `objects` as the log.
pub(super) fn run<'a, T: Send + 'static>(
    stores: &'a Stores,
    root: &'a Location,
    objects: Arc<[LogObject]>,
    work: impl FnOnce(&dyn Engine) -> KernelResult<T> + Send + 'static,
) -> BoxFuture<'a, Result<T>> {
    let (requests, asked) = mpsc::unbounded::<Request>();
    let url = root.place().url();
    let working = tokio::task::spawn_blocking(move || {
        let store = Arc::new(LogStore::new(objects, requests));
        work(&LogEngine(over(store))).map_err(|error| failure(&url, error))
    });
    let reader_version = Arc::new(AtomicU64::new(0));
    let seen = reader_version.clone();
    let answer = move |(path, reply): Request| {
        let seen = seen.clone();
        async move {
            let (bytes, reader_version) = read(stores, root, &path).await?;
            seen.fetch_max(reader_version, Relaxed);
            let _ = reply.send(bytes);
            Ok::<_, OriginError>(())
        }
    };
    // When a read fails the requests are dropped, which ends the kernel's work too.
    let answering = asked
        .map(Ok)
        .try_for_each_concurrent(PARALLEL_READS, answer);
    Box::pin(join(working, answering).map(move |(outcome, answered)| {
        answered?;
        let outcome = outcome.map_err(|panic| OriginError::invalid_log(&root.text(), panic))?;
        // The kernel holds a newer protocol to today's rules, and so may call it damaged.
        outcome.map_err(|error| match reader_version.load(Relaxed) {
            ..=NEWEST_READER_VERSION => error,
            newer => {
                OriginError::unsupported(&root.text(), format!("Delta reader version {newer}"))
            }
        })
    }))
}

#[derive(Deserialize)]
struct Action {
    protocol: Option<Protocol>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Protocol {
    min_reader_version: u64,
}

/// A file of the log, and the reader version that it asks for, or 0. The file is checked here
/// because the kernel does not say which one is damaged, and takes an empty one for a commit.
async fn read(stores: &Stores, root: &Location, path: &str) -> Result<(Bytes, u64)> {
    let url = stores.admit(root, &root.join(path)?.text())?;
    let bytes = stores.read_whole(&url).await?;
    let invalid = |reason: &dyn Display| OriginError::invalid_log(&url, reason);
    if !path.ends_with(".json") {
        return match bytes.ends_with(b"PAR1") {
            true => Ok((bytes, 0)),
            false => Err(invalid(&"it is truncated or not a Parquet file")),
        };
    }
    let mut reader_version = None;
    for action in serde_json::Deserializer::from_slice(&bytes).into_iter::<Action>() {
        let protocol = action.map_err(|error| invalid(&error))?.protocol;
        reader_version = reader_version.max(Some(protocol.map_or(0, |it| it.min_reader_version)));
    }
    Ok((
        bytes,
        reader_version.ok_or_else(|| invalid(&"it is empty"))?,
    ))
}

/// What the kernel's `error` means for the table or file at `url`.
pub(super) fn failure(url: &str, error: KernelError) -> OriginError {
    match error {
        KernelError::Backtraced { source, .. } => failure(url, *source),
        KernelError::Unsupported(what) => {
            OriginError::unsupported(url, format!("a part of Delta Lake ({what})"))
        }
        other => {
            let reason = other.to_string().replace(ROOT, "");
            OriginError::invalid_log(url, format!("Delta Lake: {reason}"))
        }
    }
}

/// An engine for a thread that may block, over a store that does no I/O.
pub(super) fn over(store: Arc<dyn ObjectStore>) -> DefaultEngine<OnThisThread> {
    let builder = DefaultEngineBuilder::new(store);
    builder.with_task_executor(Arc::new(OnThisThread)).build()
}

pub(super) struct OnThisThread;

impl TaskExecutor for OnThisThread {
    type Guard<'a> = ();

    fn block_on<T>(&self, task: T) -> T::Output
    where
        T: Future + Send + 'static,
        T::Output: Send + 'static,
    {
        futures::executor::block_on(task)
    }

    fn spawn<F: Future<Output = ()> + Send + 'static>(&self, task: F) {
        tokio::spawn(task);
    }

    fn spawn_blocking<T, R>(&self, task: T) -> BoxFuture<'_, KernelResult<R>>
    where
        T: FnOnce() -> R + Send + 'static,
        R: Send + 'static,
    {
        Box::pin(async move { Ok(task()) })
    }

    fn enter(&self) {}
}

struct LogEngine(DefaultEngine<OnThisThread>);

impl Engine for LogEngine {
    fn evaluation_handler(&self) -> Arc<dyn EvaluationHandler> {
        self.0.evaluation_handler()
    }

    fn storage_handler(&self) -> Arc<dyn StorageHandler> {
        self.0.storage_handler()
    }

    fn json_handler(&self) -> Arc<dyn JsonHandler> {
        self.0.json_handler()
    }

    fn parquet_handler(&self) -> Arc<dyn ParquetHandler> {
        Arc::new(WithinLog(self.0.parquet_handler()))
    }
}

/// A checkpoint may name a sidecar by any URL, and the default engine would fetch a signed one by
/// itself. The protocol keeps all sidecars in one folder, so only the name counts.
struct WithinLog(Arc<dyn ParquetHandler>);

fn within_log(file: &FileMeta) -> KernelResult<FileMeta> {
    let name = file.location.path().rsplit('/').next().unwrap_or_default();
    let location = match file.location.as_str() == format!("{ROOT}{LOG}/{name}") {
        true => file.location.clone(),
        false => Url::parse(&format!("{ROOT}{LOG}/{SIDECARS}/{name}"))?,
    };
    Ok(FileMeta {
        location,
        ..file.clone()
    })
}

impl ParquetHandler for WithinLog {
    fn read_parquet_files(
        &self,
        files: &[FileMeta],
        schema: SchemaRef,
        predicate: Option<PredicateRef>,
    ) -> KernelResult<FileDataReadResultIterator> {
        let files: Vec<_> = files.iter().map(within_log).collect::<KernelResult<_>>()?;
        self.0.read_parquet_files(&files, schema, predicate)
    }

    fn read_parquet_footer(&self, file: &FileMeta) -> KernelResult<ParquetFooter> {
        self.0.read_parquet_footer(&within_log(file)?)
    }

    fn write_parquet_file(
        &self,
        _: Url,
        _: Box<dyn Iterator<Item = KernelResult<Box<dyn EngineData>>> + Send>,
    ) -> KernelResult<u64> {
        Err(KernelError::unsupported("writing"))
    }
}
