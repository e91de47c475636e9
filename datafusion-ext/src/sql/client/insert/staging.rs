//! The new files of one `INSERT`. They are written under hidden names, and renamed only when all
//! are whole, so a statement that fails or is cancelled adds nothing.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::runtime_env::RuntimeEnv;
use hangar_origin::Encoder;
use object_store::buffered::BufWriter;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};
use parquet::arrow::AsyncArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use uuid::Uuid;

use crate::base::sql_error::{Result, SqlError};

const FILE_BYTES: usize = 512 << 20;
const ROW_GROUP_BYTES: usize = 128 << 20;
/// The smallest part of an upload that every store takes.
const UPLOAD_PART_BYTES: usize = 8 << 20;
const MAX_OPEN_FILES: usize = 256;
const MAX_FILES: usize = 10_000;

pub(super) struct Staging {
    folder: Path,
    statement: Uuid,
    encoder: Encoder,
    /// By partition folders.
    open: BTreeMap<String, AsyncArrowWriter<BufWriter>>,
    files: Files,
    memory: MemoryReservation,
}

/// Deletes, when dropped, the files that have not been published.
struct Files {
    store: Arc<dyn ObjectStore>,
    /// The hidden and the final name of each.
    names: Vec<(Path, Path)>,
}

impl Staging {
    pub fn new(
        store: Arc<dyn ObjectStore>,
        folder: Path,
        encoder: Encoder,
        runtime: &RuntimeEnv,
    ) -> Self {
        Self {
            folder,
            statement: Uuid::new_v4(),
            encoder,
            open: BTreeMap::new(),
            files: Files {
                store,
                names: Vec::new(),
            },
            memory: MemoryConsumer::new("INSERT")
                .with_can_spill(true)
                .register(&runtime.memory_pool),
        }
    }

    pub async fn write(&mut self, folders: String, batch: &RecordBatch) -> Result<()> {
        if self.open.len() == MAX_OPEN_FILES && !self.open.contains_key(&folders) {
            self.close_largest().await?;
        }
        let writer = match self.open.entry(folders.clone()) {
            Entry::Occupied(open) => open.into_mut(),
            Entry::Vacant(new) => new.insert(self.files.create(
                &self.folder,
                &folders,
                self.statement,
                &self.encoder,
            )?),
        };
        writer.write(&self.encoder.encode(batch)?).await?;
        if writer.bytes_written() >= FILE_BYTES {
            self.close(&folders).await?;
        }
        while self
            .memory
            .try_resize(self.open.values().map(held).sum())
            .is_err()
        {
            self.close_largest().await?;
        }
        Ok(())
    }

    /// Completes every file under its hidden name.
    pub async fn finish(&mut self) -> Result<()> {
        while let Some((_, writer)) = self.open.pop_first() {
            writer.close().await?;
        }
        Ok(())
    }

    pub async fn discard(mut self) {
        self.open.clear();
        let hidden = self.files.names.drain(..).map(|(hidden, _)| hidden);
        delete(&*self.files.store, hidden.collect()).await;
    }

    /// Gives the files their names. It is a task, so that a caller who leaves cannot stop it
    /// half-way.
    pub async fn publish(mut self) -> Result<()> {
        let (store, names) = (
            Arc::clone(&self.files.store),
            std::mem::take(&mut self.files.names),
        );
        let renaming = tokio::spawn(async move {
            for (done, (hidden, name)) in names.iter().enumerate() {
                if let Err(error) = store.rename(hidden, name).await {
                    let published = names[..=done].iter().map(|(_, name)| name);
                    let unpublished = names[done..].iter().map(|(hidden, _)| hidden);
                    delete(&*store, published.chain(unpublished).cloned().collect()).await;
                    return Err(error.into());
                }
            }
            Ok(())
        });
        renaming
            .await
            .map_err(|error| SqlError::internal(format!("INSERT stopped: {error}")))?
    }

    async fn close(&mut self, folders: &str) -> Result<()> {
        if let Some(writer) = self.open.remove(folders) {
            writer.close().await?;
        }
        Ok(())
    }

    async fn close_largest(&mut self) -> Result<()> {
        let largest = self.open.iter().max_by_key(|(_, writer)| held(writer));
        let folders = largest
            .map(|(folders, _)| folders.clone())
            .unwrap_or_default();
        self.close(&folders).await
    }
}

fn held(writer: &AsyncArrowWriter<BufWriter>) -> usize {
    writer.memory_size() + writer.bytes_written().min(2 * UPLOAD_PART_BYTES)
}

impl Files {
    fn create(
        &mut self,
        table: &Path,
        folders: &str,
        statement: Uuid,
        encoder: &Encoder,
    ) -> Result<AsyncArrowWriter<BufWriter>> {
        if self.names.len() == MAX_FILES {
            return Err(SqlError::limit(format!(
                "INSERT is past the limit of {MAX_FILES} files; ORDER BY the partition columns"
            )));
        }
        let name = format!(
            "part-{}-{:05}.parquet",
            statement.simple(),
            self.names.len()
        );
        let path = |rest: String| {
            Path::parse(format!("{table}/{rest}")).map_err(object_store::Error::from)
        };
        let (hidden, name) = (
            path(format!(".{name}.tmp"))?,
            path(format!("{folders}{name}"))?,
        );
        self.names.push((hidden.clone(), name));

        let upload = BufWriter::with_capacity(Arc::clone(&self.store), hidden, UPLOAD_PART_BYTES);
        let upload = upload.with_max_concurrency(2);
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_max_row_group_bytes(Some(ROW_GROUP_BYTES));
        Ok(AsyncArrowWriter::try_new_with_options(
            upload,
            Arc::clone(encoder.schema()),
            encoder.options(properties.build(), true),
        )?)
    }
}

impl Drop for Files {
    fn drop(&mut self) {
        let hidden: Vec<_> = self.names.drain(..).map(|(hidden, _)| hidden).collect();
        if let (false, Ok(runtime)) = (hidden.is_empty(), tokio::runtime::Handle::try_current()) {
            let store = Arc::clone(&self.store);
            runtime.spawn(async move { delete(&*store, hidden).await });
        }
    }
}

async fn delete(store: &dyn ObjectStore, paths: Vec<Path>) {
    for path in paths {
        match store.delete(&path).await {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => {}
            Err(error) => tracing::warn!(%path, %error, "cannot delete a file of a failed INSERT"),
        }
    }
}
