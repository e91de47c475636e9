//! What Flight SQL drivers ask about the server before they run a query.

use arrow_flight::error::FlightError;
use arrow_flight::sql::metadata::{
    SqlInfoData, SqlInfoDataBuilder, XdbcTypeInfo, XdbcTypeInfoData, XdbcTypeInfoDataBuilder,
};
use arrow_flight::sql::{
    Nullable, Searchable, SqlInfo, SqlSupportedCaseSensitivity, SqlSupportedTransaction,
    XdbcDataType,
};
use datafusion::functions::{datetime, math, string, unicode};
use datafusion::logical_expr::ScalarUDF;
use hangar_datafusion::Access;

const KEYWORDS: &[&str] = &["CACHE", "LAZY", "REFRESH", "UNCACHE"];
const SYSTEM_FUNCTIONS: &[&str] = &["arrow_cast", "arrow_typeof", "version"];

pub(super) fn sql_info(access: Access) -> Result<SqlInfoData, FlightError> {
    use SqlInfo::*;
    use SqlSupportedCaseSensitivity::{SqlCaseSensitivityLowercase, SqlCaseSensitivityUnknown};
    use arrow_flight::sql::SqlNullOrdering::SqlNullsSortedHigh;
    let admin = access == Access::Admin;
    let mut info = SqlInfoDataBuilder::new();
    for (name, text) in [
        (FlightSqlServerName, "Hangar"),
        (FlightSqlServerVersion, env!("CARGO_PKG_VERSION")),
        (FlightSqlServerArrowVersion, arrow::ARROW_VERSION),
        (SqlIdentifierQuoteChar, "\""),
        (SqlSearchStringEscape, "\\"),
        (SqlExtraNameCharacters, ""),
        (SqlSchemaTerm, "schema"),
        (SqlProcedureTerm, "procedure"),
        (SqlCatalogTerm, "catalog"),
    ] {
        info.append(name, text);
    }
    for (name, supported) in [
        (FlightSqlServerReadOnly, !admin),
        (FlightSqlServerSql, true),
        (FlightSqlServerSubstrait, false),
        (FlightSqlServerCancel, true),
        (FlightSqlServerBulkIngestion, false),
        (SqlDdlCatalog, false),
        (SqlDdlSchema, false),
        (SqlDdlTable, admin),
        (SqlAllTablesAreSelectable, true),
        (SqlSupportsColumnAliasing, true),
        (SqlNullPlusNullIsNull, true),
        (SqlSupportsTableCorrelationNames, true),
        (SqlSupportsDifferentTableCorrelationNames, false),
        (SqlSupportsExpressionsInOrderBy, true),
        (SqlSupportsOrderByUnrelated, true),
        (SqlSupportsLikeEscapeClause, false),
        (SqlSupportsNonNullableColumns, true),
        (SqlSupportsIntegrityEnhancementFacility, false),
        (SqlCatalogAtStart, true),
        (SqlSelectForUpdateSupported, false),
        (SqlStoredProceduresSupported, false),
        (SqlCorrelatedSubqueriesSupported, true),
        (SqlTransactionsSupported, false),
        (SqlDataDefinitionCausesTransactionCommit, false),
        (SqlDataDefinitionsInTransactionsIgnored, false),
        (SqlBatchUpdatesSupported, true),
        (SqlSavepointsSupported, false),
        (SqlNamedParametersSupported, false),
        (SqlLocatorsUpdateCopy, false),
        (SqlStoredFunctionsUsingCallSyntaxSupported, false),
    ] {
        info.append(name, supported);
    }
    for (name, code) in [
        (
            FlightSqlServerTransaction,
            SqlSupportedTransaction::None as i32,
        ),
        (SqlIdentifierCase, SqlCaseSensitivityLowercase as i32),
        // Quoted names keep their case, which the protocol has no value for.
        (SqlQuotedIdentifierCase, SqlCaseSensitivityUnknown as i32),
        (SqlNullOrdering, SqlNullsSortedHigh as i32),
        (SqlDefaultTransactionIsolation, 0),
    ] {
        info.append(name, code);
    }
    info.append(SqlKeywords, KEYWORDS);
    info.append(SqlSystemFunctions, SYSTEM_FUNCTIONS);
    for (name, functions) in [
        (SqlNumericFunctions, math::functions()),
        (
            SqlStringFunctions,
            [string::functions(), unicode::functions()].concat(),
        ),
        (SqlDatetimeFunctions, datetime::functions()),
    ] {
        let names = functions.iter().map(|f| ScalarUDF::name(f).to_owned());
        info.append(name, names.collect::<Vec<_>>());
    }
    info.build()
}

pub(super) fn type_info() -> Result<XdbcTypeInfoData, FlightError> {
    use XdbcDataType::*;
    let mut types = XdbcTypeInfoDataBuilder::new();
    for (name, data_type, size, literal_prefix) in [
        ("BOOLEAN", XdbcBit, Some(1), None),
        ("TINYINT", XdbcTinyint, Some(3), None),
        ("SMALLINT", XdbcSmallint, Some(5), None),
        ("INTEGER", XdbcInteger, Some(10), None),
        ("BIGINT", XdbcBigint, Some(19), None),
        ("REAL", XdbcReal, Some(7), None),
        ("DOUBLE", XdbcDouble, Some(15), None),
        ("DECIMAL", XdbcDecimal, Some(76), None),
        ("VARCHAR", XdbcVarchar, None, Some("'")),
        ("BYTEA", XdbcVarbinary, None, Some("X'")),
        ("DATE", XdbcDate, Some(10), Some("DATE '")),
        ("TIME", XdbcTime, Some(18), Some("TIME '")),
        ("TIMESTAMP", XdbcTimestamp, Some(29), Some("TIMESTAMP '")),
        ("INTERVAL", XdbcInterval, None, Some("INTERVAL '")),
    ] {
        let text = data_type == XdbcVarchar;
        types.append(XdbcTypeInfo {
            type_name: name.into(),
            data_type,
            sql_data_type: data_type,
            column_size: size,
            literal_prefix: literal_prefix.map(Into::into),
            literal_suffix: literal_prefix.map(|_| "'".into()),
            create_params: (data_type == XdbcDecimal)
                .then(|| vec!["precision".into(), "scale".into()]),
            nullable: Nullable::NullabilityNullable,
            case_sensitive: text,
            searchable: if text {
                Searchable::Full
            } else {
                Searchable::Basic
            },
            ..XdbcTypeInfo::default()
        });
    }
    types.build()
}
