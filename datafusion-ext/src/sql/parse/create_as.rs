//! `CREATE TABLE name LOCATION '…' AS SELECT …`.

use datafusion::sql::sqlparser::ast::helpers::stmt_create_table::CreateTableBuilder;
use datafusion::sql::sqlparser::ast::{self, FileFormat, HiveFormat, HiveIOFormat};

use super::Reader;
use crate::base::sql_error::{Result, SqlError};
use crate::sql::statement::{CreateTable, Existing, Statement};

const USAGE: &str = "Hangar's tables are files. To write Parquet files, use CREATE TABLE name \
    LOCATION 'folder/' AS SELECT, with no other clause; to name files that exist, use CREATE \
    EXTERNAL TABLE";

impl Reader<'_> {
    pub(super) fn create_table_as(&self, mut table: ast::CreateTable) -> Result<Statement> {
        let (query, formats) = (table.query.take(), table.hive_formats.take());
        // Any clause but these would be ignored.
        let bare = CreateTableBuilder::new(table.name.clone()).or_replace(table.or_replace);
        let is_bare = bare.if_not_exists(table.if_not_exists).build() == table;
        let (
            true,
            Some(query),
            Some(HiveFormat {
                location: Some(location),
                storage:
                    None
                    | Some(HiveIOFormat::FileFormat {
                        format: FileFormat::PARQUET,
                    }),
                row_format: None,
                serde_properties: None,
            }),
        ) = (is_bare, query, formats)
        else {
            return Ok(Statement::Unsupported(USAGE));
        };
        if self.parameters > 0 {
            return Err(SqlError::invalid("CREATE TABLE cannot have parameters"));
        }
        let table = CreateTable {
            name: self.table(table.name)?.written,
            location,
            format: Some("parquet".into()),
            columns: Vec::new(),
            partitioned_by: Vec::new(),
            options: Default::default(),
            existing: Existing::of(table.or_replace, table.if_not_exists)?,
        };
        Ok(Statement::CreateTableAs(
            table,
            Box::new(self.select(query)?),
        ))
    }
}
