//! The asking side of a peer read.

use arrow::buffer::MutableBuffer;
use arrow::datatypes::FieldRef;
use bytes::Bytes;
use datafusion::common::runtime::SpawnedTask;
use futures::TryStreamExt;
use hangar_store::{Chunk, ChunkKey};
use tonic::{Code, Status};

use super::Peers;
use super::holders::Holders;
use super::links::{Replies, describe};
use super::ticket::{Ask, ChunkHead, ChunksOfSplit};
use crate::chunks::split::Split;

const MAX_PEERS_ASKED: usize = 8;
/// More than this is allocated only as it arrives.
const TRUSTED_LENGTH: usize = 256 << 20;
const MAX_CHUNK_BYTES: u64 = 16 << 30;
/// Checking a smaller chunk takes less time than handing it to another thread.
const CHECKED_INLINE_BYTES: usize = 128 << 10;

impl Peers {
    /// For each of `fields`, its chunk of `split` if another node gives it. One request to a node
    /// asks for all that are still missing.
    pub(crate) async fn fetch(
        &self,
        table: &str,
        split: &Split,
        fields: &[FieldRef],
    ) -> Vec<Option<Chunk>> {
        let mut found = vec![None; fields.len()];
        if !split.file().is_versioned() {
            return found;
        }
        let state = self.control.state();
        let mut holders = Holders::new(self, &state, table, split);
        for _ in 0..MAX_PEERS_ASKED {
            let missing = fields
                .iter()
                .zip(&mut found)
                .filter(|(_, chunk)| chunk.is_none());
            let missing: Vec<_> = missing.collect();
            let Some(address) = missing.iter().find_map(|(field, _)| holders.next(field)) else {
                break;
            };
            let places = missing
                .into_iter()
                .map(|(field, place)| (split.chunk_key(field), place))
                .collect();
            match self.fetch_from(&address, table, split, places).await {
                // A node that has not heard of the table yet is no less healthy.
                Err(status) if status.code() != Code::NotFound => {
                    self.links.suspect(&address, &describe(&status))
                }
                _ => {}
            }
        }
        found
    }

    /// Fills the places whose chunks the node sends. Those filled before a failure stay so.
    async fn fetch_from(
        &self,
        address: &str,
        table: &str,
        split: &Split,
        places: Vec<(ChunkKey, &mut Option<Chunk>)>,
    ) -> Result<(), Status> {
        let ask = Ask::Chunks(ChunksOfSplit {
            table: table.to_owned(),
            file: split.file.key(),
            row_group: split.row_group(),
            columns: places
                .iter()
                .map(|(key, _)| (key.column.clone(), key.data_type.clone()))
                .collect(),
        });
        let mut replies = self.links.ask(address, &ask).await?;
        let mut places = places.into_iter();
        while let Some(first) = replies.try_next().await? {
            let head: ChunkHead =
                serde_json::from_slice(&first.app_metadata).map_err(|_| damaged("has no key"))?;
            // Chunks come in the order asked for, so none can come twice.
            let (key, place) = places
                .find(|(key, _)| *key == head.key)
                .ok_or_else(|| damaged("was not asked for"))?;
            let chunk = check(receive(head.bytes, &first.data_body, &mut replies).await?).await?;
            if chunk.rows() != split.rows() || *chunk.data_type() != key.data_type {
                return Err(damaged("has other rows or another type than its key"));
            }
            *place = Some(chunk);
        }
        Ok(())
    }
}

/// Joins the pieces of a chunk, in memory that is aligned as the store needs it.
async fn receive(length: usize, first: &[u8], replies: &mut Replies) -> Result<Bytes, Status> {
    struct Aligned(MutableBuffer);
    impl AsRef<[u8]> for Aligned {
        fn as_ref(&self) -> &[u8] {
            self.0.as_slice()
        }
    }

    if length as u64 > MAX_CHUNK_BYTES {
        return Err(damaged("is too large"));
    }
    let mut buffer = MutableBuffer::with_capacity(length.min(TRUSTED_LENGTH));
    buffer.extend_from_slice(first);
    while buffer.len() < length {
        let piece = replies
            .try_next()
            .await?
            .filter(|piece| !piece.data_body.is_empty());
        buffer.extend_from_slice::<u8>(&piece.ok_or_else(|| damaged("was cut short"))?.data_body);
    }
    Ok(Bytes::from_owner(Aligned(buffer)))
}

async fn check(bytes: Bytes) -> Result<Chunk, Status> {
    let chunk = if bytes.len() <= CHECKED_INLINE_BYTES {
        Chunk::from_bytes(bytes)
    } else {
        let checking = SpawnedTask::spawn_blocking(|| Chunk::from_bytes(bytes));
        checking
            .await
            .map_err(|error| Status::internal(error.to_string()))?
    };
    chunk.map_err(|error| damaged(&format!("is damaged: {error}")))
}

fn damaged(how: &str) -> Status {
    Status::data_loss(format!("it sent a chunk that {how}"))
}
