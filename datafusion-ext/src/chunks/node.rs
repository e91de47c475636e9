//! The cache of this process, when it is a node.

use hangar_planner::NodeId;
use hangar_store::Store;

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

#[derive(Clone)]
pub(crate) struct LocalNode {
    pub(crate) id: NodeId,
    pub(crate) store: Store,
    pub(crate) fill: Fill,
}
