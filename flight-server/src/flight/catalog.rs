//! Flight SQL's questions about catalogs, schemas, tables and keys.

use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema};
use arrow_flight::error::FlightError;
use arrow_flight::sql::metadata::SqlInfoDataBuilder;
use arrow_flight::sql::{Command, CommandGetTables};
use datafusion::catalog::SchemaProvider;
use datafusion::logical_expr::TableType;
use hangar_datafusion::Session;
use tonic::Status;

use super::capabilities::{sql_info, type_info};
use super::dialect::Dialect;
use crate::service::errors::{failed, invalid, unsupported};

const TABLE: &str = "TABLE";
const VIEW: &str = "VIEW";

pub(super) fn schema(command: Command) -> Result<Schema, Status> {
    use Command::*;
    let schema = match command {
        CommandGetCatalogs(request) => request.into_builder().schema(),
        CommandGetDbSchemas(request) => request.into_builder().schema(),
        CommandGetTables(request) => request.into_builder().schema(),
        CommandGetTableTypes(request) => request.into_builder().schema(),
        CommandGetSqlInfo(_) => return Ok(SqlInfoDataBuilder::schema().clone()),
        CommandGetXdbcTypeInfo(_) => type_info().map_err(invalid)?.schema(),
        CommandGetPrimaryKeys(_) => return Ok(primary_key_schema()),
        CommandGetExportedKeys(_) | CommandGetImportedKeys(_) | CommandGetCrossReference(_) => {
            return Ok(foreign_key_schema());
        }
        other => return Err(unsupported(other.type_url())),
    };
    Ok(Schema::clone(&schema))
}

pub(super) async fn answer(
    session: &Session,
    command: Command,
    dialect: Dialect,
) -> Result<RecordBatch, Status> {
    let batch = match command {
        Command::CommandGetCatalogs(request) => {
            let mut builder = request.into_builder();
            for catalog in session.state().catalog_list().catalog_names() {
                builder.append(catalog);
            }
            builder.build()
        }
        Command::CommandGetDbSchemas(request) => {
            list_catalogs(session, request.catalog.as_deref()).await?;
            let mut builder = request.into_builder();
            for (catalog, schema, _) in schemas(session) {
                builder.append(catalog, schema);
            }
            builder.build()
        }
        Command::CommandGetTables(request) => {
            list_catalogs(session, request.catalog.as_deref()).await?;
            tables(session, request, dialect).await
        }
        Command::CommandGetTableTypes(request) => {
            let mut builder = request.into_builder();
            builder.append(TABLE);
            builder.append(VIEW);
            builder.build()
        }
        Command::CommandGetSqlInfo(request) => {
            sql_info(session.access(), dialect).and_then(|info| request.into_builder(&info).build())
        }
        Command::CommandGetXdbcTypeInfo(request) => {
            type_info().and_then(|info| request.into_builder(&info).build())
        }
        // Parquet tables have no keys.
        other => Ok(RecordBatch::new_empty(Arc::new(schema(other)?))),
    };
    batch.map_err(invalid)
}

/// Asks the Iceberg catalogs what they hold. Only one that is asked for by name may fail the call.
async fn list_catalogs(session: &Session, only: Option<&str>) -> Result<(), Status> {
    let origins = session.hangar().origins();
    let Some(name) = only else {
        origins.list_catalogs().await;
        return Ok(());
    };
    match origins.catalogs().into_iter().find(|it| it.name() == name) {
        Some(catalog) => catalog.list().await.map_err(failed),
        None => Ok(()),
    }
}

fn schemas(session: &Session) -> Vec<(String, String, Arc<dyn SchemaProvider>)> {
    let catalogs = Arc::clone(session.state().catalog_list());
    let mut found = Vec::new();
    for catalog_name in catalogs.catalog_names() {
        let Some(catalog) = catalogs.catalog(&catalog_name) else {
            continue;
        };
        for name in catalog.schema_names() {
            let schema = catalog.schema(&name);
            found.extend(schema.map(|schema| (catalog_name.clone(), name, schema)));
        }
    }
    found
}

async fn tables(
    session: &Session,
    request: CommandGetTables,
    dialect: Dialect,
) -> Result<RecordBatch, FlightError> {
    let names_only = CommandGetTables {
        include_schema: false,
        ..request.clone()
    };
    let mut builder = names_only.into_builder();
    for (catalog, schema, provider) in schemas(session) {
        for table in provider.table_names() {
            let kind = match provider.table_type(&table).await {
                Ok(Some(TableType::Base)) => TABLE,
                _ => VIEW,
            };
            builder.append(&catalog, &schema, table, kind, &Schema::empty())?;
        }
    }
    let matching = builder.build()?;
    if !request.include_schema {
        return Ok(matching);
    }

    // A table's schema costs a listing of its files, so only those that match are looked up.
    let mut builder = request.into_builder();
    for row in 0..matching.num_rows() {
        let text = |column| matching.column(column).as_string::<i32>().value(row);
        let name = [0, 1, 2].map(|part| format!("\"{}\"", text(part).replace('"', "\"\"")));
        let select = format!("SELECT * FROM {}", name.join("."));
        // A table that cannot be read is listed without columns, and hides no other.
        let prepared = session.prepare(&select).await;
        let schema = prepared.map_or(Schema::empty(), |query| {
            dialect.result_schema(query.schema())
        });
        builder.append(text(0), text(1), text(2), text(3), &schema)?;
    }
    builder.build()
}

fn primary_key_schema() -> Schema {
    let mut fields = column_name_fields("");
    fields.push(Field::new("key_name", DataType::Utf8, true));
    fields.push(Field::new("key_sequence", DataType::Int32, false));
    Schema::new(fields)
}

fn foreign_key_schema() -> Schema {
    let mut fields = [column_name_fields("pk_"), column_name_fields("fk_")].concat();
    fields.extend([
        Field::new("key_sequence", DataType::Int32, false),
        Field::new("fk_key_name", DataType::Utf8, true),
        Field::new("pk_key_name", DataType::Utf8, true),
        Field::new("update_rule", DataType::UInt8, false),
        Field::new("delete_rule", DataType::UInt8, false),
    ]);
    Schema::new(fields)
}

fn column_name_fields(prefix: &str) -> Vec<Field> {
    let parts = [
        ("catalog", true),
        ("db_schema", true),
        ("table", false),
        ("column", false),
    ];
    let field =
        |(part, nullable)| Field::new(format!("{prefix}{part}_name"), DataType::Utf8, nullable);
    parts.map(field).into()
}
