//! What the definition of a CSV or JSON table has that others lack: options, given or detected.

use std::collections::BTreeMap;

use hangar_cluster::TableDef;
use hangar_origin::seam::is_text;
use hangar_origin::{Location, Origins};

use super::Client;
use crate::base::sql_error::{Result, SqlError};
use crate::sql::statement::CreateTable;

/// Checks the options that belong to a text `format`, and returns the others.
pub(super) fn other_options(table: &CreateTable) -> Result<BTreeMap<String, String>> {
    let Some(format) = table.format.as_deref().filter(|it| is_text(it)) else {
        return Ok(table.options.clone());
    };
    let mut own = table.options.clone();
    let others = BTreeMap::from_iter(own.remove_entry(TableDef::HEAT_OPTION));
    Origins::text_options(format, &own).map_err(SqlError::invalid)?;
    Ok(others)
}

impl Client {
    /// The table's format, if it is CSV or JSON.
    pub(super) async fn text_format<'a>(
        &self,
        table: &'a CreateTable,
        location: &Location,
    ) -> Result<Option<&'a str>> {
        Ok(match table.format.as_deref() {
            Some(format) => is_text(format).then_some(format),
            None => self.chunks().origins().text_format(location).await?,
        })
    }

    /// Adds to the `options` of a text table those that were detected. It returns SQL comments on
    /// what could not be.
    pub(super) async fn add_detected(
        &self,
        name: &str,
        format: &str,
        options: &mut BTreeMap<String, String>,
    ) -> String {
        let heat = options.remove_entry(TableDef::HEAT_OPTION);
        if let Ok(renamed) = Origins::text_options(format, options) {
            *options = renamed;
        }
        options.extend(heat);
        let table = match self
            .root
            .tables
            .version(name, self.current().max_staleness())
            .await
        {
            Ok(table) => table,
            Err(error) => return format!("\n-- {}", error.to_string().escape_debug()),
        };
        for (option, value) in table.snapshot().detected_options() {
            options.entry(option.into()).or_insert(value);
        }
        let comment = |(column, option)| {
            format!("\n-- {column:?} is text, because its values have two readings: set '{option}'")
        };
        table
            .snapshot()
            .ambiguous_columns()
            .into_iter()
            .map(comment)
            .collect()
    }
}
