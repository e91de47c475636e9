//! The system tables that are read from the watched copy of the control plane.

use arrow::array::RecordBatch;
use datafusion::common::Result;
use hangar_cluster::{ClusterState, NodeInfo, TableBuild};
use hangar_planner::RuleSource;

use crate::base::columns::Columns;

pub(super) fn nodes(state: &ClusterState) -> Result<RecordBatch> {
    let nodes: Vec<&NodeInfo> = state.nodes.values().map(|node| &**node).collect();
    let total = |node: &NodeInfo, part: fn(&TableBuild) -> u64| {
        Some(node.builds.values().map(part).fold(0, u64::saturating_add))
    };
    Columns::of(&nodes)
        .text("node", |node| Some(node.id.as_str()))
        .text("address", |node| {
            Some(hangar_cluster::flight_location(&node.address))
        })
        .text("status", |node| Some(node.status.to_string()))
        .count("cache_version", |node| Some(node.cache_version.0))
        .count("used_bytes", |node| Some(node.used_bytes))
        .count("capacity_bytes", |node| Some(node.capacity_bytes))
        .text("zone", |node| node.zone.as_ref())
        .flag("coordinator", |node| {
            state.coordinator.as_ref() == Some(&node.id)
        })
        .count("planned_splits", |node| total(node, |build| build.splits))
        .count("built_splits", |node| total(node, |build| build.built))
        .count("pending_splits", |node| total(node, TableBuild::pending))
        .text("error", |node| {
            node.builds.values().find_map(|build| build.error.as_ref())
        })
        .finish()
}

pub(super) fn plan(state: &ClusterState) -> Result<RecordBatch> {
    Columns::of(state.plan.assignments())
        .count("cache_version", |_| Some(state.plan.cache_version().0))
        .text("node", |split| Some(split.node.as_str()))
        .text("table_name", |split| Some(&split.table))
        .text("file", |split| Some(&split.file))
        .count("row_group", |split| Some(split.row_group.into()))
        .count("bytes", |split| Some(split.bytes))
        .count("replica", |split| Some(split.replica.into()))
        .count("chunks", |split| Some(split.columns.len() as u64))
        .finish()
}

pub(super) fn layouts(state: &ClusterState) -> Result<RecordBatch> {
    let rules: Vec<_> = (state.layouts.iter())
        .flat_map(|(table, layout)| layout.rules.iter().map(move |rule| (table, rule)))
        .collect();
    let source = |source| match source {
        RuleSource::Explicit => "explicit",
        RuleSource::Heat => "heat",
    };
    Columns::of(&rules)
        .text("table_name", |(table, _)| Some(table))
        .text("source", |(_, rule)| Some(source(rule.source)))
        .text("column_names", |(_, rule)| {
            rule.columns.as_ref().map(|names| names.join(", "))
        })
        .text("files", |(_, rule)| {
            rule.files.as_ref().map(|globs| globs.join(", "))
        })
        .text("condition", |(_, rule)| rule.filter.as_ref())
        .integer("priority", |(_, rule)| Some(rule.priority.into()))
        .count("replicas", |(_, rule)| Some(rule.replicas.into()))
        .finish()
}
