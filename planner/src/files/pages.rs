//! One node's assignments as pages of compact JSON, each small enough for one etcd request.

use std::collections::HashMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::base::error::PlanError;
use crate::base::ids::NodeId;
use crate::base::text::{self, FORMAT};
use crate::model::plan::{Assignment, Columns};

/// A page is at most this long, unless the names in one assignment are longer.
pub const PAGE_BYTES: usize = 256 * 1024;

/// The longest that a split's numbers can be as text.
const SPLIT_BYTES: usize = 80;
/// Covers the keys and brackets of a page.
const FRAME_BYTES: usize = 64;

/// Row group, position in the page's `columns`, bytes, replica and heat.
type Split = (u32, usize, u64, u32, f32);

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Page {
    format: u32,
    node: NodeId,
    columns: Vec<Columns>,
    files: Vec<File>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    table: Arc<str>,
    url: Arc<str>,
    version: Arc<str>,
    splits: Vec<Split>,
}

struct PageWriter {
    page: Page,
    column_sets: HashMap<Columns, usize>,
    bytes: usize,
}

impl PageWriter {
    fn new(node: &NodeId) -> Self {
        Self {
            page: Page {
                format: FORMAT,
                node: node.clone(),
                columns: vec![],
                files: vec![],
            },
            column_sets: HashMap::new(),
            bytes: FRAME_BYTES + text::json(node).len(),
        }
    }

    /// Adds an assignment, unless it belongs on another page.
    fn push(&mut self, assignment: &Assignment) -> bool {
        let Assignment {
            node,
            table,
            file,
            file_version,
            columns,
            ..
        } = assignment;
        let new_file = self.page.files.last().is_none_or(|last| {
            (&last.table, &last.url, &last.version) != (table, file, file_version)
        });
        let new_file = new_file.then(|| File {
            table: table.clone(),
            url: file.clone(),
            version: file_version.clone(),
            splits: Vec::new(),
        });
        let known_set = self.column_sets.get(columns).copied();
        let growth = SPLIT_BYTES
            + new_file
                .as_ref()
                .map_or(0, |file| text::json(file).len() + 1)
            + known_set.map_or_else(|| text::json(columns).len() + 1, |_| 0);
        let is_full = self.bytes + growth > PAGE_BYTES && !self.page.files.is_empty();
        if is_full || *node != self.page.node {
            return false;
        }
        self.bytes += growth;
        let set = known_set.unwrap_or_else(|| {
            self.column_sets
                .insert(columns.clone(), self.page.columns.len());
            self.page.columns.push(columns.clone());
            self.page.columns.len() - 1
        });
        self.page.files.extend(new_file);
        if let Some(file) = self.page.files.last_mut() {
            let Assignment {
                row_group,
                bytes,
                replica,
                heat,
                ..
            } = *assignment;
            file.splits.push((row_group, set, bytes, replica, heat));
        }
        true
    }
}

/// Packs assignments, usually [`Plan::on_node`](crate::Plan::on_node), into pages of JSON. Each
/// page is of one node and can be read alone. No assignments make no pages.
pub fn encode_pages<'a>(assignments: impl IntoIterator<Item = &'a Assignment>) -> Vec<String> {
    let mut writers: Vec<PageWriter> = Vec::new();
    for assignment in assignments {
        while !writers
            .last_mut()
            .is_some_and(|writer| writer.push(assignment))
        {
            writers.push(PageWriter::new(&assignment.node));
        }
    }
    writers
        .iter()
        .map(|writer| text::json(&writer.page))
        .collect()
}

/// Reads one page of [`encode_pages`]. [`Plan::new`](crate::Plan::new) joins them.
pub fn decode_page(bytes: &[u8]) -> Result<Vec<Assignment>, PlanError> {
    let page: Page = text::parse("plan page", bytes)?;
    let mut assignments = Vec::new();
    for (at, file) in page.files.iter().enumerate() {
        for &(row_group, set, bytes, replica, heat) in &file.splits {
            let columns = page.columns.get(set).ok_or_else(|| {
                PlanError::field(
                    format!("files[{at}].splits"),
                    format!("no column set {set}"),
                )
            })?;
            assignments.push(Assignment {
                node: page.node.clone(),
                table: file.table.clone(),
                file: file.url.clone(),
                file_version: file.version.clone(),
                row_group,
                columns: columns.clone(),
                bytes,
                replica,
                heat: if heat.is_finite() { heat.max(0.0) } else { 0.0 },
            });
        }
    }
    Ok(assignments)
}
