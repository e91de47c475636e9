//! The files that people type or save: layouts, node lists and manifests.

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};

use crate::patterns::FileIndex;
use crate::text::{self, FORMAT};
use crate::{Layouts, Node, PlanError, Rule, RuleSource, TableSizes};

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

pub(crate) fn find_table<'a>(
    entry: &str,
    name: &str,
    tables: &'a [TableSizes],
) -> Result<&'a TableSizes, PlanError> {
    tables
        .iter()
        .find(|table| &*table.name == name)
        .ok_or_else(|| {
            let known = tables.iter().map(|table| &*table.name);
            PlanError::unknown(format!("{entry}.table"), "table", name, known)
        })
}

pub(crate) fn check_columns(
    entry: &str,
    columns: Option<&[String]>,
    table: &TableSizes,
) -> Result<(), PlanError> {
    let field = format!("{entry}.columns");
    let known = || table.columns.iter().map(|name| &**name);
    let unknown = listed(&field, columns)?
        .iter()
        .find(|name| !known().any(|known| known == *name));
    unknown.map_or(Ok(()), |name| {
        Err(PlanError::unknown(&field, "column", name, known()))
    })
}

pub(crate) fn check_files(
    entry: &str,
    globs: Option<&[String]>,
    index: &FileIndex<'_>,
    recorded: bool,
) -> Result<(), PlanError> {
    let field = format!("{entry}.files");
    let mut globs = listed(&field, globs)?.iter();
    globs.try_for_each(|glob| {
        index
            .check(glob, recorded)
            .map_err(|problem| PlanError::field(&field, problem))
    })
}

/// An empty list could mean all or none, so it is refused.
fn listed<'a>(field: &str, names: Option<&'a [String]>) -> Result<&'a [String], PlanError> {
    match names {
        Some([]) => Err(PlanError::field(
            field,
            "the list is empty; leave it out to mean all",
        )),
        names => Ok(names.unwrap_or_default()),
    }
}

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

pub(crate) fn check_unique_nodes(list: &str, nodes: &[Node]) -> Result<(), PlanError> {
    check_unique(list, ".id", nodes.iter().map(|node| node.id.as_str()))
}

fn check_unique<'a>(
    list: &str,
    field: &str,
    names: impl Iterator<Item = &'a str>,
) -> Result<(), PlanError> {
    let mut seen = HashSet::new();
    match names.enumerate().find(|(_, name)| !seen.insert(*name)) {
        Some((at, name)) => Err(PlanError::field(
            format!("{list}[{at}]{field}"),
            format!("{name:?} is repeated"),
        )),
        None => Ok(()),
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Manifest {
    #[serde(rename = "format")]
    _format: u32,
    tables: Vec<TableSizes>,
}

/// Reads a manifest: the sizes of tables, saved so that planning needs no access to their files.
pub fn parse_manifest(bytes: &[u8]) -> Result<Vec<TableSizes>, PlanError> {
    let Manifest { tables, .. } = text::parse("manifest", bytes)?;
    check_unique("tables", ".name", tables.iter().map(|table| &*table.name))?;
    for (at, table) in tables.iter().enumerate() {
        let files = format!("tables[{at}].files");
        check_unique(
            &format!("tables[{at}].columns"),
            "",
            table.columns.iter().map(|c| &**c),
        )?;
        check_unique(&files, ".url", table.files.iter().map(|file| &*file.url))?;
        let columns = table.columns.len();
        for (at, file) in table.files.iter().enumerate() {
            let mut splits = file.splits.iter();
            let odd = splits.position(|s| s.cached.len() != columns || s.origin.len() != columns);
            if let Some(split) = odd {
                let problem = format!("cached and origin must each have {columns} sizes");
                return Err(PlanError::field(
                    format!("{files}[{at}].splits[{split}]"),
                    problem,
                ));
            }
        }
    }
    Ok(tables)
}

/// Writes a manifest, as JSON.
pub fn write_manifest(tables: &[TableSizes]) -> String {
    format!(
        "{{\n\"format\": {FORMAT},\n\"tables\": {}\n}}\n",
        text::json_lines(tables)
    )
}
