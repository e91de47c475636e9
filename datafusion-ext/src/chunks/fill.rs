//! Turns a file's columns into cached chunks, for builders and for scans that keep what they
//! read. Concurrent fills of one split take turns, so the later ones find the work done.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::sync::Arc;

use arrow::datatypes::FieldRef;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, exec_datafusion_err};
use hangar_origin::Origins;
use hangar_origin::seam::SplitBytes;
use hangar_store::{BLOCK_ROWS, Chunk, ChunkBuilder, Class, FileKey, Store};
use parking_lot::Mutex;
use tokio::sync::{Mutex as AsyncMutex, OwnedMutexGuard, Semaphore};
use tokio_util::sync::CancellationToken;

use super::reads::Reads;
use super::split::Split;
use crate::base::error::Result;

/// What a fill left in the store.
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
pub(super) struct Filled {
    pub(super) chunks: Vec<Chunk>,
    pub(super) built: Built,
}

type SplitKey = (FileKey, u32);
type Turns = Arc<Mutex<HashMap<SplitKey, Arc<AsyncMutex<()>>>>>;

/// The fills in flight.
pub(super) struct Fills {
    origins: Origins,
    turns: Turns,
    /// Encoding is all CPU: more of it at once than there are cores only takes more memory.
    encoders: Arc<Semaphore>,
}

/// A place in the queue for one split. The last one to leave removes the queue.
struct Turn {
    turns: Turns,
    split: SplitKey,
    queue: Option<Arc<AsyncMutex<()>>>,
    held: Option<OwnedMutexGuard<()>>,
}

impl Fills {
    pub(super) fn new(origins: Origins) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        Self {
            origins,
            turns: Turns::default(),
            encoders: Arc::new(Semaphore::new(cores)),
        }
    }

    /// Puts columns of `split` in `store`. Each comes with its chunk if that is already at hand,
    /// and the others are read from the origin.
    pub(super) async fn fill(
        &self,
        (store, class): (&Store, Class),
        table: &Arc<str>,
        split: &Split,
        columns: Vec<(FieldRef, Option<Chunk>)>,
        reads: &mut Reads,
    ) -> Result<Filled> {
        let turn = self.wait_turn(split).await;
        let (fields, mut held): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
        let keys: Vec<_> = fields.iter().map(|field| split.chunk_key(field)).collect();
        for (chunk, key) in held.iter_mut().zip(&keys) {
            if chunk.is_none() {
                *chunk = store.peek(key).inspect(|chunk| reads.add_local(chunk));
            }
        }

        let absent = fields
            .iter()
            .zip(&held)
            .filter(|(_, chunk)| chunk.is_none());
        let absent: Vec<_> = absent.map(|(field, _)| Arc::clone(field)).collect();
        let mut fetched = None;
        if !absent.is_empty() {
            let bytes = split.fetch(&self.origins, &absent, reads).await?;
            fetched = Some((bytes, Arc::clone(&self.encoders).acquire_owned().await));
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
            Ok(Filled { chunks, built })
        };
        let joined = SpawnedTask::spawn_blocking(encode_and_keep).await;
        joined.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
    }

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

/// Decodes and encodes a block at a time, so that a row group is never in memory as plain Arrow.
fn encode(
    bytes: Arc<dyn SplitBytes>,
    fields: &[FieldRef],
    cancel: &CancellationToken,
) -> Result<Vec<Chunk>> {
    let mut builders: Vec<_> = fields
        .iter()
        .map(|field| ChunkBuilder::new(field.data_type().clone()))
        .collect();
    for batch in bytes.decode(BLOCK_ROWS, 0..usize::MAX) {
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
