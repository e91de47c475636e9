//! A node's part in gossip: it tells the others of its chunks, and hears of theirs.

use std::time::Duration;

use hangar_cluster::{ControlPlane, Directory, Holdings, NodeId};
use hangar_store::{ChangeFeed, Store};
use tokio::time::{Instant, sleep};

const ADVERTISE_EVERY: Duration = Duration::from_millis(100);
const INTRODUCE_EVERY: Duration = Duration::from_secs(1);
const HEARING_PATIENCE: Duration = Duration::from_secs(10);

pub(super) async fn advertise(store: Store, directory: Directory) {
    let mut feed = store.changes();
    // The first batch is every chunk that was adopted, which is too much for an async thread.
    while let Ok((files, returned)) = tokio::task::spawn_blocking(move || take(feed)).await {
        feed = returned;
        directory.advertise(files).await;
        sleep(ADVERTISE_EVERY).await;
    }
}

fn take(feed: ChangeFeed) -> (Vec<Holdings>, ChangeFeed) {
    let files = feed.take().into_iter().map(|(file, chunks)| {
        let mut holdings = Holdings::new(&file.url, &file.version);
        for chunk in chunks {
            holdings.insert(chunk.row_group, &chunk.column);
        }
        holdings
    });
    (files.collect(), feed)
}

/// The registered nodes are the seeds of gossip, so it needs no list of its own.
pub(super) async fn introduce(control: ControlPlane, directory: Directory) {
    loop {
        let state = control.state();
        for address in state.nodes.values().filter_map(|node| node.gossip) {
            directory.introduce(address);
        }
        let joined = control.wait_for(|now| now.nodes.len() > state.nodes.len());
        if let Ok(Err(_)) = tokio::time::timeout(INTRODUCE_EVERY, joined).await {
            return;
        }
    }
}

/// Waits to hear what the other nodes hold, so that a joiner's share comes from them.
pub(super) async fn hear_peers(control: &ControlPlane, directory: &Directory, own: &NodeId) {
    let unheard = || {
        let state = control.state();
        let mut others = state.nodes.values().filter(|node| node.id != *own);
        others.any(|it| it.used_bytes > 0 && it.gossip.is_some() && !directory.has_heard(&it.id))
    };
    let deadline = Instant::now() + HEARING_PATIENCE;
    while unheard() {
        if Instant::now() >= deadline {
            return tracing::warn!("gossip has not come from every node; is its UDP port open?");
        }
        sleep(ADVERTISE_EVERY).await;
    }
}
