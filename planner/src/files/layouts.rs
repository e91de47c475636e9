//! Layout files.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::base::error::PlanError;
use crate::base::text::{self, FORMAT};
use crate::model::layout::{Layouts, Rule, RuleSource};
use crate::model::names::{check_columns, check_files, find_table};
use crate::model::patterns::FileIndex;
use crate::model::table::TableSizes;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct LayoutFile {
    #[serde(default = "text::first_format")]
    format: u32,
    #[serde(default)]
    rule: Vec<TypedRule>,
    /// The optimizer's figures, so that its JSON output is a layout file.
    #[serde(rename = "summary", skip_serializing)]
    _summary: Option<serde::de::IgnoredAny>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct TypedRule {
    table: String,
    columns: Option<Vec<String>>,
    files: Option<Vec<String>>,
    filter: Option<String>,
    max_row_groups: Option<u32>,
    priority: Option<i32>,
    replicas: Option<u32>,
    source: Option<RuleSource>,
}

/// What a layout file is read against.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct LayoutContext<'a> {
    /// The tables that it may name.
    pub tables: &'a [TableSizes],
    /// The replicas of an explicit rule that states none.
    pub default_replicas: u32,
    /// The number of nodes, which a rule's replicas may not exceed.
    pub nodes: Option<usize>,
}

impl<'a> LayoutContext<'a> {
    /// One replica by default, and any number of nodes.
    pub fn new(tables: &'a [TableSizes]) -> Self {
        Self {
            tables,
            default_replicas: 1,
            nodes: None,
        }
    }
}

/// Reads a layout file, in TOML or JSON. Each table, column and glob must name something.
pub fn parse_layouts(bytes: &[u8], context: LayoutContext<'_>) -> Result<Layouts, PlanError> {
    let file: LayoutFile = text::parse("layout", bytes)?;
    let mut layouts = Layouts::new();
    let mut indexes = HashMap::new();
    for (at, typed) in file.rule.into_iter().enumerate() {
        let entry = format!("rule[{at}]");
        let TypedRule {
            columns,
            files,
            filter,
            max_row_groups,
            ..
        } = typed;
        let table = find_table(&entry, &typed.table, context.tables)?;
        check_columns(&entry, columns.as_deref(), table)?;
        let index = indexes
            .entry(&table.name)
            .or_insert_with(|| FileIndex::new(table));
        let source = typed.source.unwrap_or_default();
        check_files(&entry, files.as_deref(), index, source == RuleSource::Heat)?;

        let default = if source == RuleSource::Explicit {
            context.default_replicas
        } else {
            1
        };
        let replicas = typed.replicas.unwrap_or(default);
        if replicas == 0 || max_row_groups == Some(0) {
            let field = if replicas == 0 {
                "replicas"
            } else {
                "max_row_groups"
            };
            return Err(PlanError::field(
                format!("{entry}.{field}"),
                "must be at least 1",
            ));
        }
        if let Some(nodes) = context.nodes.filter(|&nodes| replicas as usize > nodes) {
            let problem = format!("{replicas} replicas need {replicas} nodes, not {nodes}");
            return Err(PlanError::field(format!("{entry}.replicas"), problem));
        }
        let priority = typed.priority.unwrap_or(0);
        let rule = Rule {
            columns,
            files,
            filter,
            max_row_groups,
            priority,
            replicas,
            source,
        };
        layouts.entry(typed.table).or_default().rules.push(rule);
    }
    Ok(layouts)
}

/// Writes a layout file, as TOML.
pub fn write_layouts(layouts: &Layouts) -> String {
    let rules = layouts.iter().flat_map(|(table, layout)| {
        layout.rules.iter().cloned().map(|rule| TypedRule {
            table: table.clone(),
            columns: rule.columns,
            files: rule.files,
            filter: rule.filter,
            max_row_groups: rule.max_row_groups,
            priority: Some(rule.priority).filter(|&priority| priority != 0),
            replicas: Some(rule.replicas).filter(|&replicas| replicas != 1),
            source: Some(rule.source).filter(|&source| source != RuleSource::Explicit),
        })
    });
    text::toml(&LayoutFile {
        format: FORMAT,
        rule: rules.collect(),
        _summary: None,
    })
}
