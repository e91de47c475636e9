//! What nodes have learned of CSV and JSON files, so that only one reads a file through for it.

use std::sync::Arc;
use std::time::Duration;

use arrow_flight::FlightData;
use bytes::Bytes;
use futures::future::{BoxFuture, select_ok};
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use hangar_cluster::ControlPlane;
use hangar_origin::Location;
use hangar_origin::seam::SurveyPeers;
use hangar_planner::NodeId;
use tonic::Status;

use super::Peers;
use super::answer::PIECE_BYTES;
use super::links::{Links, Replies};
use super::ticket::Ask;

/// After this, the file is read instead.
const PATIENCE: Duration = Duration::from_secs(5);
const MAX_SURVEY_BYTES: usize = 256 << 20;

/// It holds no `Origins`, because those hold it.
struct OtherNodes {
    control: ControlPlane,
    own: Option<NodeId>,
    links: Arc<Links>,
}

impl SurveyPeers for OtherNodes {
    fn ask<'a>(&'a self, url: &'a str, key: &'a str) -> BoxFuture<'a, Option<Vec<u8>>> {
        Box::pin(async move {
            let (state, url, key) = (self.control.state(), url.to_owned(), key.to_owned());
            let ask = Ask::Survey { url, key };
            let others = (state.nodes.values())
                .filter(|node| Some(&node.id) != self.own.as_ref())
                .filter(|node| !node.address.is_empty() && !self.links.is_down(&node.address));
            let asked: Vec<_> = others
                .map(|node| self.ask_one(&node.address, &ask).boxed())
                .collect();
            if asked.is_empty() {
                return None;
            }
            let first = tokio::time::timeout(PATIENCE, select_ok(asked)).await;
            Some(first.ok()?.ok()?.0)
        })
    }
}

impl OtherNodes {
    async fn ask_one(&self, address: &str, ask: &Ask) -> Result<Vec<u8>, Status> {
        let (mut replies, mut bytes) = (self.links.ask(address, ask).await?, Vec::new());
        while let Some(piece) = replies.try_next().await? {
            bytes.extend_from_slice(&piece.data_body);
            if bytes.len() > MAX_SURVEY_BYTES {
                return Err(Status::resource_exhausted("the survey is too long"));
            }
        }
        Ok(bytes)
    }
}

impl Peers {
    pub(in crate::chunks) fn share_surveys(&self) {
        self.origins.share_surveys_with(Arc::new(OtherNodes {
            control: self.control.clone(),
            own: self.node_id().cloned(),
            links: Arc::clone(&self.links),
        }));
    }

    /// Like chunks, surveys are given only of the files of registered tables.
    pub(super) async fn answer_survey(&self, url: &str, key: &str) -> Result<Replies, Status> {
        let state = self.control.state();
        let covers = |location: &str| Location::parse(location).is_ok_and(|it| it.covers(url));
        let known = match state.tables.values().any(|table| covers(&table.location)) {
            true => self.origins.known_survey(url, key).await,
            false => None,
        };
        let bytes =
            Bytes::from(known.ok_or_else(|| Status::not_found("this node has no such survey"))?);
        let message = |piece| Ok(FlightData::new().with_data_body(bytes.slice_ref(piece)));
        Ok(stream::iter(Vec::from_iter(bytes.chunks(PIECE_BYTES).map(message))).boxed())
    }
}
