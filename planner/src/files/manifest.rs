//! Manifests.

use serde::Deserialize;

use crate::base::error::PlanError;
use crate::base::text::{self, FORMAT};
use crate::model::names::check_unique;
use crate::model::table::TableSizes;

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
