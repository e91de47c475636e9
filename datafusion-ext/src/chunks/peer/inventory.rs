//! The rows of `hangar.chunks` that other nodes hold.

use arrow::array::RecordBatch;
use arrow_flight::decode::FlightRecordBatchStream;
use arrow_flight::encode::FlightDataEncoderBuilder;
use arrow_flight::error::FlightError;
use datafusion::common::runtime::SpawnedTask;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use tonic::Status;

use super::Peers;
use super::links::{Replies, describe};
use super::ticket::Ask;
use crate::chunks::inventory;

const NODES_ASKED_AT_ONCE: usize = 32;

impl Peers {
    /// A node that does not answer has no rows, as its chunks are of no use to a query either.
    pub(crate) async fn inventories(&self) -> Vec<RecordBatch> {
        let state = self.control.state();
        let others = state
            .nodes
            .values()
            .filter(|node| Some(&node.id) != self.node_id() && !node.address.is_empty());
        let asked: Vec<_> = others
            .map(|node| self.chunks_of(&node.address).boxed())
            .collect();
        stream::iter(asked)
            .buffered(NODES_ASKED_AT_ONCE)
            .concat()
            .await
    }

    async fn chunks_of(&self, address: &str) -> Vec<RecordBatch> {
        let links = &self.links;
        let batches = async {
            let replies = links.ask(address, &Ask::Inventory).await?;
            FlightRecordBatchStream::new_from_flight_data(replies.map_err(FlightError::from))
                .try_collect()
                .await
        };
        batches.await.unwrap_or_else(|error: FlightError| {
            links.suspect(address, &describe(&error));
            Vec::new()
        })
    }

    pub(super) async fn answer_inventory(&self) -> Result<Replies, Status> {
        let node = self.node.clone();
        let listed = SpawnedTask::spawn_blocking(move || inventory::of_node(node.as_ref())).await;
        let batches = listed.map_err(|error| Status::internal(error.to_string()))?;
        let batches = batches.map_err(|error| Status::internal(error.to_string()))?;
        let messages =
            FlightDataEncoderBuilder::new().build(stream::iter(batches.into_iter().map(Ok)));
        Ok(messages.map_err(Status::from).boxed())
    }
}
