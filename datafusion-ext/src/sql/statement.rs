//! A parsed statement.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::TableReference;
use datafusion::sql::parser::Statement as Ast;
use datafusion::sql::sqlparser::ast;

use super::requests::CacheRequest;
use crate::base::rows::Rows;
use crate::base::sql_error::{Result, SqlError};
use crate::mends::names::TableName;

/// What running a statement changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StatementKind {
    /// Nothing: `SELECT`, `EXPLAIN`, `SHOW`, `DESCRIBE`, and `EXECUTE` of one of those.
    Query,
    /// Only its own session: `SET`, `RESET`, `PREPARE`, `DEALLOCATE`.
    Session,
    /// Tables, views, the cache or files.
    Command,
}

pub(super) enum Statement {
    Query(Query),
    CreateTable(CreateTable),
    CreateTableAs(CreateTable, Box<Query>),
    CreateView(CreateView),
    Drop {
        view: bool,
        names: Vec<TableName>,
        if_exists: bool,
    },
    /// The request's table is still to be resolved from `table`.
    CacheTable {
        table: TableName,
        request: CacheRequest,
    },
    CacheSelect(CacheSelect),
    Uncache {
        table: TableName,
        if_exists: bool,
    },
    Refresh(TableName),
    Set {
        name: String,
        value: String,
    },
    Reset(String),
    Show(String),
    ShowCreate(TableName),
    Prepare {
        name: String,
        named: Arc<Named>,
    },
    Execute {
        name: String,
        arguments: Vec<ast::Expr>,
    },
    Deallocate(String),
    /// Valid SQL that Hangar does not run, with the reason.
    Unsupported(&'static str),
}

/// A statement that DataFusion plans.
pub(super) struct Query {
    pub ast: Ast,
    /// Its tokens, with no spaces, comments or `EXPLAIN`.
    pub identity: Arc<str>,
    /// The highest `$n` in it.
    pub parameters: usize,
    /// Whether it is `INSERT` or `COPY`.
    pub writes: bool,
    pub calls_table_function: bool,
    pub is_deep: bool,
    /// The tables that are written as text. Each is a location, unless a table has that name.
    pub paths: Vec<String>,
}

pub(super) struct Named {
    pub query: Query,
    pub types: Vec<ast::DataType>,
}

pub(super) struct CreateTable {
    pub name: TableReference,
    pub location: String,
    /// What `STORED AS` says, in lower case. Without it, the location decides.
    pub format: Option<String>,
    /// The list of columns, without those that `PARTITIONED BY` names.
    pub columns: Vec<(String, ast::DataType)>,
    /// Each with its type, if one is declared.
    pub partitioned_by: Vec<(String, Option<ast::DataType>)>,
    pub options: BTreeMap<String, String>,
    pub existing: Existing,
}

pub(super) struct CreateView {
    pub name: TableReference,
    /// The whole statement as it was typed, which is what the cluster keeps.
    pub sql: String,
    pub columns: Vec<String>,
    pub query: Query,
    pub existing: Existing,
}

/// What to do when the name is taken.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Existing {
    Fail,
    Keep,
    Replace,
}

pub(super) struct CacheSelect {
    pub table: TableName,
    /// The statement without its filter, which gives the columns.
    pub columns: Query,
    pub request: CacheRequest,
}

impl Existing {
    pub fn of(or_replace: bool, if_not_exists: bool) -> Result<Self> {
        match (or_replace, if_not_exists) {
            (false, false) => Ok(Self::Fail),
            (false, true) => Ok(Self::Keep),
            (true, false) => Ok(Self::Replace),
            (true, true) => Err(SqlError::invalid(
                "write OR REPLACE or IF NOT EXISTS, not both",
            )),
        }
    }
}

impl CacheSelect {
    pub fn not_simple() -> SqlError {
        SqlError::invalid("CACHE SELECT takes columns, FROM one table, and at most a WHERE")
    }
}

impl Query {
    pub fn kind(&self) -> StatementKind {
        match self.writes {
            true => StatementKind::Command,
            false => StatementKind::Query,
        }
    }
}

impl Statement {
    /// The schema of what a statement other than a query returns.
    pub fn schema(&self) -> SchemaRef {
        if let Self::CreateTableAs(..) = self {
            return Rows::written_schema();
        }
        let text = |name| Field::new(name, DataType::Utf8, true);
        let count = |name| Field::new(name, DataType::Int64, false);
        Arc::new(Schema::new(match self {
            Self::CacheTable { request, .. } | Self::CacheSelect(CacheSelect { request, .. })
                if !request.lazy =>
            {
                vec![
                    text("table_name"),
                    count("chunks"),
                    count("bytes"),
                    count("splits"),
                    text("not_cached"),
                ]
            }
            Self::Show(_) => vec![text("name"), text("value")],
            Self::ShowCreate(_) => vec![text("table_name"), text("definition")],
            _ => Vec::new(),
        }))
    }
}
