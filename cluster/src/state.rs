//! The watched copy of the control plane.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::SystemTime;

use hangar_planner::{CacheVersion, LayoutVersion, Layouts, NodeId, Plan};
use serde::{Deserialize, Serialize};

use crate::backend::Revision;
use crate::{MeasuredSizes, NodeInfo};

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
    /// The keys whose values this version cannot read, with the format of each.
    pub(crate) newer: BTreeMap<String, u64>,
    pub(crate) term: Revision,
    pub(crate) revision: Revision,
}

/// Where a table's files are.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TableDef {
    /// A file, folder, glob or URL that means the same on every node. It holds no credentials.
    pub location: String,
    /// The `OPTIONS` of its `CREATE EXTERNAL TABLE`.
    #[serde(default)]
    pub options: BTreeMap<String, String>,
}

impl TableDef {
    /// The option that, set to `off` or `false`, keeps the heat loop away from a table.
    pub const HEAT_OPTION: &str = "heat";

    /// The option that names the table's format, if it is not a folder of Parquet files.
    #[doc(hidden)] // for hangar-datafusion
    pub const FORMAT_OPTION: &str = "stored_as";

    /// A table with no options.
    pub fn new(location: impl Into<String>) -> Self {
        Self {
            location: location.into(),
            options: BTreeMap::new(),
        }
    }

    /// Whether the heat loop may choose what to cache of this table.
    pub fn follows_heat(&self) -> bool {
        let off = |value: &String| ["off", "false"].contains(&value.to_lowercase().as_str());
        !self.options.get(Self::HEAT_OPTION).is_some_and(off)
    }
}

/// A named query.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ViewDef {
    /// Its text, which is opaque here.
    pub sql: String,
}

impl ViewDef {
    /// A view of this query.
    pub fn new(sql: impl Into<String>) -> Self {
        Self { sql: sql.into() }
    }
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

/// What the coordinator found when it last planned. It can change while the plan does not.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Review {
    /// The plan answers to every change up to this one, but for the tables in `listing`.
    pub layout_version: LayoutVersion,
    /// The tables whose files are still being listed.
    pub listing: BTreeSet<String>,
    /// The tables that could not be planned, and why. They keep the splits that they had.
    pub unreadable: BTreeMap<String, String>,
    /// The plan that has been built, and that still stood once its real sizes were known.
    pub settled: Option<CacheVersion>,
}
