//! Checks that the names in a file name something, and only once.

use std::collections::HashSet;

use super::patterns::FileIndex;
use super::plan::Node;
use super::table::TableSizes;
use crate::base::error::PlanError;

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

pub(crate) fn check_unique<'a>(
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

pub(crate) fn check_unique_nodes(list: &str, nodes: &[Node]) -> Result<(), PlanError> {
    check_unique(list, ".id", nodes.iter().map(|node| node.id.as_str()))
}
