//! What one node asks of another, and how a chunk is framed in the answer.

use std::sync::Arc;

use arrow::datatypes::DataType;
use bytes::Bytes;
use hangar_store::{ChunkKey, FileKey};
use serde::{Deserialize, Serialize};
use tonic::Status;

/// The start of every Flight ticket that belongs to [`Hangar::answer_peer`](crate::Hangar::answer_peer).
pub const PEER_TICKET: &[u8] = b"hangar-peer";

/// The byte after the prefix. JSON follows it.
const FORMAT: u8 = 1;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Ask {
    /// Answered with nothing.
    Ping,
    /// The node's rows of `hangar.chunks`, as record batches.
    Inventory,
    /// Those of these chunks that the node holds.
    Chunks(ChunksOfSplit),
    /// What the node has learned of a CSV or JSON file.
    Survey { url: String, key: String },
}

#[derive(Serialize, Deserialize)]
pub(super) struct ChunksOfSplit {
    pub(super) table: String,
    pub(super) file: FileKey,
    pub(super) row_group: u32,
    pub(super) columns: Vec<(Arc<str>, DataType)>,
}

/// The metadata of a chunk's first message. Its bytes are the bodies of that one and the next.
#[derive(Serialize, Deserialize)]
pub(super) struct ChunkHead {
    pub(super) key: ChunkKey,
    pub(super) bytes: usize,
}

impl Ask {
    pub(super) fn to_ticket(&self) -> Result<Bytes, Status> {
        let mut ticket = [PEER_TICKET, &[FORMAT]].concat();
        serde_json::to_writer(&mut ticket, self)
            .map_err(|error| Status::internal(error.to_string()))?;
        Ok(ticket.into())
    }

    pub(super) fn from_ticket(ticket: &[u8]) -> Result<Self, Status> {
        match ticket.strip_prefix(PEER_TICKET) {
            Some([FORMAT, json @ ..]) => serde_json::from_slice(json).map_err(|error| {
                Status::invalid_argument(format!(
                    "the peer ticket is damaged at byte {}",
                    error.column()
                ))
            }),
            Some([format, ..]) => Err(Status::invalid_argument(format!(
                "the peer ticket has format {format}, and this node reads format {FORMAT}"
            ))),
            _ => Err(Status::invalid_argument("this is not a peer ticket")),
        }
    }
}

/// Reads a ticket and writes it again, for the fuzz targets.
pub fn reread_peer_ticket(ticket: &[u8]) -> Result<Bytes, Status> {
    Ask::from_ticket(ticket)?.to_ticket()
}
