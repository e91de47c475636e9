//! Node lists.

use std::collections::HashMap;

use serde::Deserialize;

use crate::base::error::PlanError;
use crate::base::text;
use crate::model::names::check_unique_nodes;
use crate::model::plan::Node;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NodeFile {
    #[serde(rename = "format")]
    _format: Option<u32>,
    #[serde(default)]
    node: Vec<Node>,
}

/// Reads a node list, in TOML or JSON. It must have a node, and none twice.
pub fn parse_nodes(bytes: &[u8]) -> Result<Vec<Node>, PlanError> {
    let NodeFile { node: nodes, .. } = text::parse("node list", bytes)?;
    if nodes.is_empty() {
        return Err(PlanError::field("node", "there are no nodes"));
    }
    for (at, node) in nodes.iter().enumerate() {
        // A stray space would silently make another node, or another zone.
        for (field, name) in [
            ("id", Some(node.id.as_str())),
            ("zone", node.zone.as_deref()),
        ] {
            if let Some(name) = name.filter(|name| name.is_empty() || name.trim() != *name) {
                let problem = format!("{name:?} is empty, or begins or ends with a space");
                return Err(PlanError::field(format!("node[{at}].{field}"), problem));
            }
        }
    }
    check_unique_nodes("node", &nodes)?;
    check_zones(&nodes)?;
    Ok(nodes)
}

/// Refuses two spellings of one zone, such as `east` and `East.`, as replicas would then share it.
pub fn check_zones(nodes: &[Node]) -> Result<(), PlanError> {
    const FULL_WIDTH_OFFSET: u32 = 0xfee0;
    let narrow = |c: char| match c {
        '\u{ff01}'..='\u{ff5e}' => char::from_u32(c as u32 - FULL_WIDTH_OFFSET).unwrap_or(c),
        _ => c,
    };
    let mut spellings = HashMap::new();
    for (at, node) in nodes.iter().enumerate() {
        let Some(zone) = &node.zone else { continue };
        let plain = zone
            .trim_matches(|c: char| !c.is_alphanumeric())
            .chars()
            .map(narrow);
        let first = *spellings
            .entry(plain.collect::<String>().to_lowercase())
            .or_insert(zone);
        if first != zone {
            let problem = format!("{zone:?} and {first:?} would be two zones; spell them alike");
            return Err(PlanError::field(format!("node[{at}].zone"), problem));
        }
    }
    Ok(())
}
