//! Plan files.

use std::collections::HashSet;

use serde::Deserialize;

use crate::base::error::PlanError;
use crate::base::ids::{CacheVersion, LayoutVersion, NodeId};
use crate::base::text::{self, FORMAT};
use crate::model::names::check_unique_nodes;
use crate::model::plan::{Assignment, LeftOut, Node, Plan, PlanHeader, Shortfall};

impl Plan {
    /// Writes the plan file: JSON, with an assignment on each line.
    pub fn to_json(&self) -> String {
        let PlanHeader {
            cache_version,
            layout_version,
            nodes,
            shortfalls,
        } = self.header();
        format!(
            "{{\n\"format\": {FORMAT},\n\"cache_version\": {cache_version},\n\
             \"layout_version\": {layout_version},\n\"nodes\": {},\n\"shortfalls\": {},\n\
             \"assignments\": {},\n\"left_out\": {}\n}}\n",
            text::json_lines(nodes),
            text::json_lines(shortfalls),
            text::json_lines(self.assignments()),
            text::json_lines(self.left_out()),
        )
    }

    /// Reads a plan file.
    pub fn parse(bytes: &[u8]) -> Result<Self, PlanError> {
        let file: PlanFile = text::parse("plan", bytes)?;
        let PlanFile {
            cache_version,
            layout_version,
            nodes,
            shortfalls,
            ..
        } = file;
        check_unique_nodes("nodes", &nodes)?;
        let known: HashSet<&NodeId> = nodes.iter().map(|node| &node.id).collect();
        let mut seen = HashSet::new();
        let mut bytes = 0u64;
        for (at, assignment) in file.assignments.iter().enumerate() {
            let field = |name| format!("assignments[{at}].{name}");
            let node = assignment.node.as_str();
            if !known.contains(&assignment.node) {
                let known = nodes.iter().map(|node| node.id.as_str());
                return Err(PlanError::unknown(field("node"), "node", node, known));
            }
            if !seen.insert((assignment.split(), node)) {
                let problem = format!("{node:?} holds this split twice");
                return Err(PlanError::field(field("node"), problem));
            }
            if !(assignment.heat.is_finite() && assignment.heat >= 0.0) {
                return Err(PlanError::field(
                    field("heat"),
                    "must be a number, zero or more",
                ));
            }
            bytes = bytes
                .checked_add(assignment.bytes)
                .ok_or_else(|| PlanError::field(field("bytes"), "the total is too large"))?;
        }
        let header = PlanHeader {
            cache_version,
            layout_version,
            nodes,
            shortfalls,
        };
        Ok(Self::new(header, file.assignments).with_left_out(file.left_out))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PlanFile {
    #[serde(rename = "format")]
    _format: u32,
    cache_version: CacheVersion,
    layout_version: LayoutVersion,
    nodes: Vec<Node>,
    #[serde(default)]
    shortfalls: Vec<Shortfall>,
    assignments: Vec<Assignment>,
    #[serde(default)]
    left_out: Vec<LeftOut>,
}
