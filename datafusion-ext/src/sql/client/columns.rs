//! The columns that `CREATE EXTERNAL TABLE` declares.

use std::collections::HashSet;
use std::time::Duration;

use arrow::datatypes::{DataType, Schema};
use datafusion::common::DFSchema;
use datafusion::common::utils::quote_identifier;
use datafusion::execution::SessionState;
use datafusion::logical_expr::ExprSchemable;
use datafusion::sql::sqlparser::ast::{self, TimezoneInfo};
use hangar_cluster::{ColumnDef, TableDef};
use hangar_origin::seam::TableOptions;
use hangar_origin::{Location, Origins};

use crate::base::sql_error::{Result, SqlError};
use crate::listing::options_of;
use crate::sql::statement::CreateTable;

/// Puts the declared columns in `definition`. Their Arrow types are fixed now, so that no later
/// setting can change them.
pub(super) fn declare(
    table: &CreateTable,
    definition: &mut TableDef,
    state: &SessionState,
) -> Result<()> {
    let mut seen = HashSet::new();
    let mut column = |name: &String, sql_type: &ast::DataType| {
        if !seen.insert(name.clone()) {
            return Err(SqlError::invalid(format!(
                "the column {name:?} is declared twice"
            )));
        }
        let data_type = arrow_type(sql_type, state)?;
        let arrow_type = data_type.to_string();
        if arrow_type.parse::<DataType>().ok() != Some(data_type) {
            return Err(SqlError::unsupported(format!(
                "a column cannot be declared as {sql_type}"
            )));
        }
        let (name, sql_type) = (name.clone(), sql_type.to_string());
        Ok(ColumnDef {
            name,
            sql_type,
            arrow_type,
        })
    };
    for (name, sql_type) in &table.columns {
        definition.columns.push(column(name, sql_type)?);
    }
    for (name, sql_type) in &table.partitioned_by {
        if let Some(sql_type) = sql_type {
            definition.partitions.push(column(name, sql_type)?);
        }
    }
    Ok(())
}

fn arrow_type(sql_type: &ast::DataType, state: &SessionState) -> Result<DataType> {
    if matches!(sql_type, ast::DataType::Uuid | ast::DataType::JSON) {
        return Ok(DataType::Utf8View);
    }
    let no_columns = DFSchema::empty();
    let cast = state.create_logical_expr(&format!("CAST(NULL AS {sql_type})"), &no_columns)?;
    let has_zone = matches!(
        sql_type,
        ast::DataType::Timestamp(_, TimezoneInfo::Tz | TimezoneInfo::WithTimeZone)
    );
    Ok(match cast.get_type(&no_columns)? {
        // DataFusion gives it the session's zone, which may be none.
        DataType::Timestamp(unit, None) if has_zone => {
            DataType::Timestamp(unit, Some("UTC".into()))
        }
        // As a file's own bytes are read.
        DataType::Binary => DataType::BinaryView,
        other => other,
    })
}

/// Lists the table. A declared name that it lacks is more likely a slip than a column of nulls.
pub(super) async fn check(
    table: &CreateTable,
    definition: &TableDef,
    location: &Location,
    origins: &Origins,
) -> Result<()> {
    let options = options_of(definition)?;
    let mut undeclared = TableOptions::default();
    undeclared.format.clone_from(&options.format);
    undeclared.settings.clone_from(&options.settings);
    let found = origins
        .snapshot_with(location, &undeclared, Duration::ZERO)
        .await?;
    let lacks = |name: &&String| !has_column(found.schema(), name);
    if let Some(name) = table.partitioned_by.iter().map(|it| &it.0).find(lacks) {
        return Err(SqlError::invalid(format!(
            "PARTITIONED BY names {name}, but {location} has no such folders"
        )));
    }
    // The columns of a CSV file that has none of the names are taken by position.
    let mut names = table.columns.iter().map(|it| &it.0);
    let is_by_name =
        found.format() != "csv" || names.clone().any(|it| has_column(found.file_schema(), it));
    if let Some(name) = names.find(lacks).filter(|_| is_by_name) {
        return Err(SqlError::invalid(format!(
            "no file at {location} has a column {name:?}"
        )));
    }
    if options != undeclared {
        let declared = origins
            .snapshot_with(location, &options, Duration::ZERO)
            .await?;
        for field in declared.schema().fields() {
            if let (Some(misfit), None) = (
                declared.conflict(field.name()),
                found.conflict(field.name()),
            ) {
                return Err(misfit.clone().into());
            }
        }
    }
    Ok(())
}

/// Whether one column has this name, exactly or else in another case.
fn has_column(schema: &Schema, name: &str) -> bool {
    let alike =
        (schema.fields().iter()).filter(|it| it.name().to_lowercase() == name.to_lowercase());
    schema.fields().find(name).is_some() || alike.count() == 1
}

/// `columns` in brackets after `keywords`, or nothing if there are none.
pub(super) fn to_sql(keywords: &str, columns: &[ColumnDef]) -> String {
    let column = |it: &ColumnDef| format!("{} {}", quote_identifier(&it.name), it.sql_type);
    let columns: Vec<_> = columns.iter().map(column).collect();
    match columns.is_empty() {
        true => String::new(),
        false => format!("{keywords} ({})", columns.join(", ")),
    }
}
