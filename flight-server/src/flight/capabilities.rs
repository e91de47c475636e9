//! What Flight SQL drivers ask about the server before they run a query.

use std::collections::BTreeMap;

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

use super::dialect::Dialect;

const KEYWORDS: &[&str] = &["CACHE", "LAZY", "REFRESH", "UNCACHE"];
const SYSTEM_FUNCTIONS: &[&str] = &["arrow_cast", "arrow_typeof", "version"];

pub(super) fn sql_info(access: Access, dialect: Dialect) -> Result<SqlInfoData, FlightError> {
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
        (SqlMaxRowSizeIncludesBlobs, true),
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
    ] {
        info.append(name, code);
    }
    // The protocol makes this an int32, but the JDBC driver reads it as a long.
    match dialect {
        Dialect::Arrow => info.append(SqlDefaultTransactionIsolation, 0),
        _ => info.append(SqlDefaultTransactionIsolation, 0_i64),
    }
    append_features(&mut info);
    append_limits(&mut info);
    // This asks about the function CONVERT, which there is not. CAST does its work.
    info.append(SqlSupportsConvert, BTreeMap::<i32, Vec<i32>>::new());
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

/// Each is a bitmask, with a bit for each value of one of the protocol's enums.
fn append_features(info: &mut SqlInfoDataBuilder) {
    use SqlInfo::*;
    use arrow_flight::sql::SqlOuterJoinsSupportLevel::{SqlFullOuterJoins, SqlLimitedOuterJoins};
    use arrow_flight::sql::SqlSupportedGroupBy::{SqlGroupByBeyondSelect, SqlGroupByUnrelated};
    use arrow_flight::sql::SqlSupportedResultSetConcurrency::SqlResultSetConcurrencyReadOnly;
    use arrow_flight::sql::SqlSupportedResultSetType::SqlResultSetTypeForwardOnly;
    use arrow_flight::sql::SqlSupportedSubqueries::*;
    use arrow_flight::sql::SqlSupportedUnions::{SqlUnion, SqlUnionAll};
    use arrow_flight::sql::SqlTransactionIsolationLevel::SqlTransactionNone;
    use arrow_flight::sql::SupportedSqlGrammar::SqlMinimumGrammar;
    const ANSI92_ENTRY_LEVEL: i32 = 0;
    let subqueries = [
        SqlSubqueriesInComparisons as i32,
        SqlSubqueriesInExists as i32,
        SqlSubqueriesInIns as i32,
        SqlSubqueriesInQuantifieds as i32,
    ];
    let features: [(SqlInfo, &[i32]); 15] = [
        (
            SqlSupportedGroupBy,
            &[SqlGroupByUnrelated as i32, SqlGroupByBeyondSelect as i32],
        ),
        (SqlSupportedGrammar, &[SqlMinimumGrammar as i32]),
        (SqlAnsi92SupportedLevel, &[ANSI92_ENTRY_LEVEL]),
        (
            SqlOuterJoinsSupportLevel,
            &[SqlLimitedOuterJoins as i32, SqlFullOuterJoins as i32],
        ),
        (SqlSupportedSubqueries, &subqueries),
        (SqlSupportedUnions, &[SqlUnion as i32, SqlUnionAll as i32]),
        (
            SqlSupportedTransactionsIsolationLevels,
            &[SqlTransactionNone as i32],
        ),
        (
            SqlSupportedResultSetTypes,
            &[SqlResultSetTypeForwardOnly as i32],
        ),
        (
            SqlSupportedConcurrenciesForResultSetForwardOnly,
            &[SqlResultSetConcurrencyReadOnly as i32],
        ),
        (SqlSupportedConcurrenciesForResultSetUnspecified, &[]),
        (SqlSupportedConcurrenciesForResultSetScrollSensitive, &[]),
        (SqlSupportedConcurrenciesForResultSetScrollInsensitive, &[]),
        (SqlSchemasSupportedActions, &[]),
        (SqlCatalogsSupportedActions, &[]),
        (SqlSupportedPositionedCommands, &[]),
    ];
    for (name, bits) in features {
        info.append(name, bits.iter().fold(0_i32, |mask, bit| mask | (1 << bit)));
    }
}

/// Zero stands for a limit that does not exist, or that is not fixed.
fn append_limits(info: &mut SqlInfoDataBuilder) {
    use SqlInfo::*;
    for name in [
        SqlMaxBinaryLiteralLength,
        SqlMaxCharLiteralLength,
        SqlMaxColumnNameLength,
        SqlMaxColumnsInGroupBy,
        SqlMaxColumnsInIndex,
        SqlMaxColumnsInOrderBy,
        SqlMaxColumnsInSelect,
        SqlMaxColumnsInTable,
        SqlMaxConnections,
        SqlMaxCursorNameLength,
        SqlMaxIndexLength,
        SqlDbSchemaNameLength,
        SqlMaxProcedureNameLength,
        SqlMaxCatalogNameLength,
        SqlMaxRowSize,
        SqlMaxStatementLength,
        SqlMaxStatements,
        SqlMaxTableNameLength,
        SqlMaxTablesInSelect,
        SqlMaxUsernameLength,
    ] {
        info.append(name, 0_i64);
    }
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
