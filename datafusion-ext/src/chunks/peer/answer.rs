//! The serving side of a peer read.

use arrow_flight::FlightData;
use bytes::Bytes;
use futures::{StreamExt, stream};
use hangar_store::{Chunk, ChunkKey};
use tonic::Status;

use super::Peers;
use super::links::Replies;
use super::ticket::{Ask, ChunkHead, ChunksOfSplit};
use crate::chunks::split::may_read;

/// Well under gRPC's usual limit of 4 MiB, and small enough that sending overlaps receiving.
pub(super) const PIECE_BYTES: usize = 1 << 20;

impl Peers {
    /// Sends only chunks that this node holds, of files of registered tables, and never reads
    /// the origin.
    pub(crate) async fn answer(&self, ticket: Bytes) -> Result<Replies, Status> {
        match Ask::from_ticket(&ticket)? {
            Ask::Ping => Ok(stream::empty().boxed()),
            Ask::Inventory => self.answer_inventory().await,
            Ask::Survey { url, key } => self.answer_survey(&url, &key).await,
            Ask::Chunks(wanted) => self.answer_chunks(wanted),
        }
    }

    fn answer_chunks(&self, wanted: ChunksOfSplit) -> Result<Replies, Status> {
        let ChunksOfSplit {
            table,
            file,
            row_group,
            columns,
        } = wanted;
        if !may_read(
            &self.control,
            &self.origins,
            &table,
            [(&*file.url, &*file.version)],
        ) {
            return Err(Status::not_found("the file is not in a table of that name"));
        }
        let store = self.node.as_ref().map(|node| node.store.clone());
        let held = columns.into_iter().filter_map(move |(column, data_type)| {
            let key = ChunkKey {
                file: file.clone(),
                row_group,
                column,
                data_type,
            };
            // A miss here is no demand for this node to keep the chunk.
            let chunk = store
                .as_ref()
                .filter(|store| store.contains(&key))?
                .get(&key)?;
            Some(messages(key, &chunk))
        });
        Ok(stream::iter(held.flatten()).boxed())
    }
}

/// The bodies are slices of the mapping.
fn messages(key: ChunkKey, chunk: &Chunk) -> Vec<Result<FlightData, Status>> {
    let bytes = chunk.to_bytes();
    let mut head = match serde_json::to_vec(&ChunkHead {
        key,
        bytes: bytes.len(),
    }) {
        Ok(head) => head,
        Err(error) => return vec![Err(Status::internal(error.to_string()))],
    };
    let message = |piece| {
        let message = FlightData::new().with_app_metadata(std::mem::take(&mut head));
        Ok(message.with_data_body(bytes.slice_ref(piece)))
    };
    bytes.chunks(PIECE_BYTES).map(message).collect()
}
