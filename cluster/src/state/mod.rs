//! The watched copy of the control plane.

pub(crate) mod mirror;
pub(crate) mod progress;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::SystemTime;

use hangar_planner::{LayoutVersion, Layouts, NodeId, Plan};

use crate::backend::Revision;
use crate::records::definitions::{Review, TableDef, ViewDef};
use crate::records::node::NodeInfo;
use crate::records::sizes::MeasuredSizes;

/// The control plane at one moment. The parts that did not change are shared with the last.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ClusterState {
    /// The tables, by name.
    pub tables: Arc<BTreeMap<String, TableDef>>,
    /// The views, by name. No view has the name of a table.
    pub views: Arc<BTreeMap<String, ViewDef>>,
    /// The layouts of the tables that have any rule.
    pub layouts: Arc<Layouts>,
    /// When each table last changed.
    pub epochs: Arc<BTreeMap<String, TableEpoch>>,
    /// Counts the changes to tables, views and layouts.
    pub layout_version: LayoutVersion,
    /// Which node should hold what.
    pub plan: Arc<Plan>,
    /// What the coordinator found when it last planned.
    pub review: Arc<Review>,
    /// The live nodes.
    pub nodes: BTreeMap<NodeId, Arc<NodeInfo>>,
    /// The sizes that each live node has measured.
    pub sizes: BTreeMap<NodeId, MeasuredSizes>,
    /// The elected node, if there is one.
    pub coordinator: Option<NodeId>,
    /// Why this copy is not being kept up to date, if it is not.
    pub outage: Option<String>,
    /// The keys whose values this version cannot read, each with its format and the newest known.
    pub(crate) newer: BTreeMap<String, (u64, u64)>,
    pub(crate) term: Revision,
    pub(crate) revision: Revision,
}

/// When a table last changed in a way that nodes must act on.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TableEpoch {
    /// The version at which it was last created, refreshed or given a layout.
    pub changed: LayoutVersion,
    /// When it was last uncached, by the clock of the node that was asked.
    pub uncached: Option<SystemTime>,
}
