//! The one source of column chunks, for scans and for the builders of a plan.
//!
//! A chunk comes from this node's store, from a `peer`, or else from the origin, whichever is the
//! first to have it. `complete` decides that for each column of a split, and `fill` encodes and
//! keeps what the origin gave.

mod block;
mod complete;
mod fill;
mod heat;
pub(crate) mod inventory;
mod node;
mod peer;
mod reads;
mod split;

use std::fmt;
use std::sync::{Arc, Weak};

use arrow::array::RecordBatch;
use datafusion::common::{Result, exec_datafusion_err};
use hangar_cluster::{ControlPlane, Directory};
use hangar_origin::Origins;
use hangar_planner::NodeId;
use hangar_store::Store;

pub(crate) use self::block::{Block, Source};
pub(crate) use self::complete::{Keep, Need};
pub use self::fill::Built;
use self::fill::Fills;
use self::heat::Heat;
pub use self::node::Fill;
pub(crate) use self::node::LocalNode;
use self::peer::Peers;
pub(crate) use self::peer::{Links, describe};
pub use self::peer::{PEER_TICKET, PeerOptions, reread_peer_ticket};
use self::reads::ReadTotals;
pub use self::reads::Reads;
pub use self::split::Split;
pub(crate) use self::split::{SplitFile, live_rows, may_read, total_rows};

/// Where this process gets its chunks. Clones share it.
#[derive(Clone)]
pub(crate) struct ChunkSource(Arc<Parts>);

struct Parts {
    origins: Origins,
    peers: Peers,
    fills: Fills,
    heat: Arc<Heat>,
    reads: ReadTotals,
}

impl ChunkSource {
    pub(crate) fn new(
        control: ControlPlane,
        origins: Origins,
        node: Option<LocalNode>,
        directory: Option<Directory>,
        peers: PeerOptions,
    ) -> Self {
        let source = Self(Arc::new(Parts {
            fills: Fills::new(origins.clone()),
            origins: origins.clone(),
            peers: Peers {
                control,
                origins,
                node,
                directory,
                links: Links::new(peers),
            },
            heat: Arc::default(),
            reads: ReadTotals::default(),
        }));
        source.peers().share_surveys();
        source
    }

    pub(crate) fn control(&self) -> &ControlPlane {
        &self.0.peers.control
    }

    pub(crate) fn origins(&self) -> &Origins {
        &self.0.origins
    }

    pub(crate) fn node_id(&self) -> Option<&NodeId> {
        self.0.peers.node_id()
    }

    pub(crate) fn store(&self) -> Option<&Store> {
        self.node().map(|node| &node.store)
    }

    /// How many chunks the store has taken in. While this stands, no more is known of any table.
    pub(crate) fn inserts(&self) -> u64 {
        self.store().map_or(0, |store| store.counters().inserted)
    }

    pub(crate) fn peers(&self) -> &Peers {
        &self.0.peers
    }

    pub(crate) fn heat(&self) -> &Arc<Heat> {
        &self.0.heat
    }

    /// Where the scans of this process have found their chunks so far.
    pub(crate) fn reads(&self) -> &ReadTotals {
        &self.0.reads
    }

    /// The rows of `hangar.chunks`, from every live node.
    pub(crate) async fn inventory(&self) -> Result<Vec<RecordBatch>> {
        let mut batches = inventory::of_node(self.node())?;
        batches.extend(self.peers().inventories().await);
        Ok(batches)
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub(crate) fn downgrade(&self) -> WeakChunkSource {
        WeakChunkSource(Arc::downgrade(&self.0))
    }

    fn node(&self) -> Option<&LocalNode> {
        self.0.peers.node.as_ref()
    }
}

impl fmt::Debug for ChunkSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ChunkSource").field(&self.node_id()).finish()
    }
}

/// A handle that does not keep the store of a stopped node open.
#[derive(Debug, Clone)]
pub(crate) struct WeakChunkSource(Weak<Parts>);

impl WeakChunkSource {
    pub(crate) fn upgrade(&self) -> Result<ChunkSource> {
        let source = self.0.upgrade().map(ChunkSource);
        source.ok_or_else(|| exec_datafusion_err!("the node has stopped"))
    }
}
