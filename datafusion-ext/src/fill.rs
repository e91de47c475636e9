//! Turns Parquet column chunks into cached ones, for builders and for scans that keep what they
//! read. Concurrent fills of one split take turns, so the later ones find the work done.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::sync::Arc;

use arrow::datatypes::FieldRef;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, exec_datafusion_err};
use hangar_origin::RowGroupBytes;
use hangar_store::{BLOCK_ROWS, Chunk, ChunkBuilder, Class, FileKey, Store};
use parking_lot::Mutex;
use tokio::sync::{Mutex as AsyncMutex, OwnedMutexGuard, Semaphore};
use tokio_util::sync::CancellationToken;

use crate::error::Result;
use crate::scan::Reads;
use crate::{Hangar, HangarTable, Split};

/// What a node caches.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fill {
    /// What the plan says, and what queries read in the room that is left.
    #[default]
    OnRead,
    /// Only what the plan says.
    Planned,
}

/// What [`Hangar::build`] left in the store.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Built {
    /// The chunks now held, with those that already were.
    pub chunks: usize,
    /// Their size.
    pub bytes: u64,
    /// Why some chunk was not kept, if one was not.
    pub refused: Option<String>,
}

/// The chunks of a fill, in the order asked for, whether or not the store kept them.
pub(crate) struct Filled {
    pub(crate) chunks: Vec<Chunk>,
    pub(crate) reads: Reads,
    built: Built,
}

type SplitKey = (FileKey, u32);
type Turns = Arc<Mutex<HashMap<SplitKey, Arc<AsyncMutex<()>>>>>;

/// The fills in flight.
pub(crate) struct Fills {
    turns: Turns,
    /// Encoding is all CPU: more of it at once than there are cores only takes more memory.
    encoders: Arc<Semaphore>,
}

impl Default for Fills {
    fn default() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        Self {
            turns: Turns::default(),
            encoders: Arc::new(Semaphore::new(cores)),
        }
    }
}

/// A place in the queue for one split. The last one to leave removes the queue.
struct Turn {
    turns: Turns,
    split: SplitKey,
    queue: Option<Arc<AsyncMutex<()>>>,
    held: Option<OwnedMutexGuard<()>>,
}

impl Fills {
    async fn wait_turn(&self, split: &Split) -> Turn {
        let split = (split.file.key(), split.row_group());
        let queue = Arc::clone(self.turns.lock().entry(split.clone()).or_default());
        let mut turn = Turn {
            turns: Arc::clone(&self.turns),
            split,
            queue: Some(Arc::clone(&queue)),
            held: None,
        };
        turn.held = Some(queue.lock_owned().await);
        turn
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let mut turns = self.turns.lock();
        (self.held, self.queue) = (None, None);
        if turns
            .get(&self.split)
            .is_some_and(|queue| Arc::strong_count(queue) == 1)
        {
            turns.remove(&self.split);
        }
    }
}

impl Hangar {
    /// Caches `columns` of `split` on this node as planned chunks. Chunks that are already held
    /// are not read again, and partition columns need none. Dropping the future cancels it.
    #[doc(hidden)] // for hangar-server
    pub async fn build(
        &self,
        table: &HangarTable,
        split: &Split,
        columns: &[impl AsRef<str>],
    ) -> Result<Built> {
        let store = self.store().ok_or_else(|| {
            exec_datafusion_err!("only a node can build chunks: this process has no cache")
        })?;
        if !split.file().is_versioned() {
            let url = &split.file().url;
            let refused = format!(
                "the store gives {url} no ETag or time of change, so a copy could go stale"
            );
            return Ok(Built {
                refused: Some(refused),
                ..Built::default()
            });
        }
        let fields = table.version().stored_fields(columns)?;
        let filled = self
            .fill(
                store,
                table.version().name(),
                split,
                &fields,
                Class::Planned,
            )
            .await?;
        Ok(filled.built)
    }

    pub(crate) async fn fill(
        &self,
        store: &Store,
        table: &Arc<str>,
        split: &Split,
        fields: &[FieldRef],
        class: Class,
    ) -> Result<Filled> {
        let turn = self.0.fills.wait_turn(split).await;
        let keys: Vec<_> = fields.iter().map(|field| split.chunk_key(field)).collect();
        let mut held: Vec<_> = keys.iter().map(|key| store.peek(key)).collect();
        let mut reads = Reads::default();
        held.iter()
            .flatten()
            .for_each(|chunk| reads.add_local(chunk));

        // A scan has asked its peers before it comes here.
        if class == Class::Planned {
            self.complete_from_peers(table, split, fields, &mut held, &mut reads)
                .await;
        }

        let absent = fields
            .iter()
            .zip(&held)
            .filter(|(_, chunk)| chunk.is_none());
        let absent: Vec<_> = absent.map(|(field, _)| Arc::clone(field)).collect();
        let mut fetched = None;
        if !absent.is_empty() {
            let bytes = split.fetch(self.origins(), &absent, &mut reads).await?;
            fetched = Some((
                bytes,
                Arc::clone(&self.0.fills.encoders).acquire_owned().await,
            ));
        }

        let cancel = CancellationToken::new();
        let _cancel_on_drop = cancel.clone().drop_guard();
        let (store, table) = (store.clone(), Arc::clone(table));
        let encode_and_keep = move || {
            let _turn = turn;
            let mut encoded = match fetched {
                Some((bytes, _encoder)) => encode(bytes, &absent, &cancel)?.into_iter(),
                None => Vec::new().into_iter(),
            };
            let chunks: Vec<_> = held
                .into_iter()
                .filter_map(|held| held.or_else(|| encoded.next()))
                .collect();
            check_wanted(&cancel)?;
            let inserted = store.insert(
                &table,
                class,
                keys.into_iter().zip(chunks.clone()).collect(),
            );
            let built = Built {
                chunks: inserted.chunks,
                bytes: inserted.bytes,
                refused: inserted.refused.first().map(|(_, why)| why.to_string()),
            };
            Ok(Filled {
                chunks,
                reads,
                built,
            })
        };
        let joined = SpawnedTask::spawn_blocking(encode_and_keep).await;
        joined.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
    }
}

/// Decodes and encodes a block at a time, so that a row group is never in memory as plain Arrow.
fn encode(
    bytes: RowGroupBytes,
    fields: &[FieldRef],
    cancel: &CancellationToken,
) -> Result<Vec<Chunk>> {
    let mut builders: Vec<_> = fields
        .iter()
        .map(|field| ChunkBuilder::new(field.data_type().clone()))
        .collect();
    for batch in bytes.into_reader(BLOCK_ROWS) {
        check_wanted(cancel)?;
        for (builder, column) in builders.iter_mut().zip(batch?.columns()) {
            builder.push(column)?;
        }
    }
    builders
        .into_iter()
        .map(|builder| Ok(builder.finish()?))
        .collect()
}

fn check_wanted(cancel: &CancellationToken) -> Result<()> {
    if cancel.is_cancelled() {
        return Err(exec_datafusion_err!("the fill was cancelled").into());
    }
    Ok(())
}
