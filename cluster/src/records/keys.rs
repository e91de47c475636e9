//! The keys of the control plane, and the values that have no type of their own.

use std::time::SystemTime;

use hangar_planner::{CacheVersion, Layout, LayoutVersion, NodeId, PlanHeader, Workload};
use serde::{Deserialize, Serialize};

const TABLES: &str = "tables/";
const VIEWS: &str = "views/";
const LAYOUTS: &str = "layout/";
pub(crate) const LAYOUT_VERSION: &str = "layout_version";
const LOCATIONS: &str = "location/";
pub(crate) const CACHE_VERSION: &str = "cache_version";
pub(crate) const DRAFT: &str = "draft";
pub(crate) const REVIEW: &str = "review";
const NODES: &str = "node/";
const SIZES: &str = "sizes/";
pub(crate) const COORDINATOR: &str = "coordinator";
pub(crate) const HEAT: &str = "heat/";
pub(crate) const WORKLOAD: &str = "workload";

pub(crate) fn table(name: &str) -> String {
    format!("{TABLES}{name}")
}

pub(crate) fn view(name: &str) -> String {
    format!("{VIEWS}{name}")
}

/// A table has one layout key, under the version at which it last changed.
pub(crate) fn layout(version: LayoutVersion, table: &str) -> String {
    format!("{LAYOUTS}{}/{table}", version.0)
}

pub(crate) fn plan_pages(version: CacheVersion) -> String {
    format!("{LOCATIONS}{}/", version.0)
}

pub(crate) fn node(id: &NodeId) -> String {
    format!("{NODES}{id}")
}

pub(crate) fn sizes(id: &NodeId, page: usize) -> String {
    format!("{SIZES}{id}/{page}")
}

/// What a key names.
pub(crate) enum Key<'a> {
    Table(&'a str),
    View(&'a str),
    Layout(LayoutVersion, &'a str),
    LayoutVersion,
    Page,
    Review,
    Node(NodeId),
    Sizes(NodeId, usize),
    Coordinator,
    Unwatched,
}

impl<'a> Key<'a> {
    pub fn parse(key: &'a str) -> Self {
        let (kind, rest) = key.split_at(key.find('/').map_or(key.len(), |slash| slash + 1));
        let (first, second) = rest.split_once('/').unwrap_or_default();
        match (kind, first.parse(), second.parse()) {
            (TABLES, ..) => Self::Table(rest),
            (VIEWS, ..) => Self::View(rest),
            (LAYOUTS, Ok(version), _) => Self::Layout(LayoutVersion(version), second),
            (LAYOUT_VERSION, ..) => Self::LayoutVersion,
            (LOCATIONS, ..) => Self::Page,
            (REVIEW, ..) => Self::Review,
            (NODES, ..) => Self::Node(rest.into()),
            (SIZES, _, Ok(page)) => Self::Sizes(first.into(), page),
            (COORDINATOR, ..) => Self::Coordinator,
            _ => Self::Unwatched,
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct StoredLayout {
    pub layout: Layout,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub uncached: Option<SystemTime>,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct StoredLayoutVersion {
    pub layout_version: LayoutVersion,
}

/// The value that publishes a plan.
#[derive(Serialize, Deserialize)]
pub(crate) struct PlanHead {
    #[serde(flatten)]
    pub header: PlanHeader,
    pub pages: usize,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Coordinator {
    pub node: NodeId,
}

/// Stands while the pages of a plan are being written.
#[derive(Serialize)]
pub(crate) struct Draft {
    pub version: CacheVersion,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct StoredWorkload {
    pub workload: Workload,
}
