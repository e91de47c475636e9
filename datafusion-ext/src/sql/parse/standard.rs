//! Sorts the statements that DataFusion's parser knows.

use std::sync::Arc;

use datafusion::sql::parser::{CreateExternalTable, ResetStatement, Statement as Ast};
use datafusion::sql::sqlparser::ast::{self, Statement as Sql};

use super::{Reader, depth};
use crate::base::sql_error::{Result, SqlError};
use crate::sql::statement::{CreateTable, CreateView, Existing, Named, Statement};

const NOT_A_QUERY: &str = "Hangar does not run this statement. It runs queries, EXPLAIN of a \
    query, CREATE EXTERNAL TABLE, CREATE TABLE AS, CREATE VIEW, DROP, INSERT INTO, COPY, CACHE, \
    UNCACHE, REFRESH, SET, SHOW and PREPARE";

impl Reader<'_> {
    pub(super) fn standard(&self, ast: Ast) -> Result<Statement> {
        match ast {
            Ast::CreateExternalTable(table) => self.create_table(table),
            Ast::Reset(ResetStatement::Variable(name)) => Ok(Statement::Reset(dotted(&name))),
            Ast::Statement(statement) => self.sql(statement),
            other => self.planned(other),
        }
    }

    fn planned(&self, ast: Ast) -> Result<Statement> {
        let query = self.query(ast)?;
        Ok(query.map_or(Statement::Unsupported(NOT_A_QUERY), Statement::Query))
    }

    fn sql(&self, statement: Box<Sql>) -> Result<Statement> {
        Ok(match *statement {
            Sql::CreateView(view) => self.create_view(view)?,
            Sql::CreateTable(table) => self.create_table_as(table)?,
            Sql::Drop {
                object_type: kind @ (ast::ObjectType::Table | ast::ObjectType::View),
                if_exists,
                names,
                purge: false,
                ..
            } => Statement::Drop {
                view: kind == ast::ObjectType::View,
                names: names
                    .into_iter()
                    .map(|name| self.table(name))
                    .collect::<Result<_>>()?,
                if_exists,
            },
            Sql::Set(set) => self::set(set)?,
            // DataFusion answers the next four by pasting their words into other SQL.
            Sql::ShowVariable { variable } if !shows_all(&variable) => {
                Statement::Show(dotted(&variable.into()))
            }
            Sql::ShowCreate { obj_name, .. } => Statement::ShowCreate(self.table(obj_name)?),
            Sql::ShowColumns { show_options, .. } => self.show_columns(show_options)?,
            Sql::ShowFunctions {
                filter: Some(ast::ShowStatementFilter::Like(pattern)),
            } if pattern.contains(['\'', '\\']) => {
                return Err(SqlError::invalid(
                    "no function has a quote or backslash in its name",
                ));
            }
            Sql::Prepare {
                name,
                data_types: types,
                statement,
            } => match self.query(Ast::Statement(statement))? {
                Some(query) if is_preparable(&query.ast) => Statement::Prepare {
                    name: name.value.to_lowercase(),
                    named: Arc::new(Named { query, types }),
                },
                _ => Statement::Unsupported("PREPARE takes a query or an INSERT"),
            },
            Sql::Execute {
                name: Some(name),
                parameters: mut arguments,
                immediate: false,
                using,
                into,
                ..
            } if using.is_empty() && into.is_empty() => {
                let findings = depth::check_tree(&arguments, self.limits)?;
                if findings.has_query || findings.is_deep {
                    return Err(SqlError::invalid(
                        "EXECUTE takes constants, not subqueries or long expressions",
                    ));
                }
                super::logical_types::restore(&mut arguments);
                let name = dotted(&name);
                Statement::Execute { name, arguments }
            }
            Sql::Deallocate { name, .. } => Statement::Deallocate(name.value.to_lowercase()),
            Sql::StartTransaction { .. } | Sql::Commit { .. } | Sql::Rollback { .. } => {
                return Err(SqlError::unsupported("Hangar has no transactions"));
            }
            _ => self.planned(Ast::Statement(statement))?,
        })
    }

    fn create_table(&self, table: CreateExternalTable) -> Result<Statement> {
        let is_constrained = |column: &ast::ColumnDef| {
            (column.options.iter()).any(|it| it.option != ast::ColumnOption::Null)
        };
        let refusal = if !["PARQUET", "DELTA", "ICEBERG", "CSV", "JSON"]
            .contains(&&*table.file_type)
        {
            Some("Hangar's tables are STORED AS PARQUET, DELTA, ICEBERG, CSV or JSON")
        } else if table.columns.iter().any(is_constrained) || !table.constraints.is_empty() {
            Some(
                "a column has only a name and a type: files cannot be held to NOT NULL, DEFAULT or a key",
            )
        } else if !table.order_exprs.is_empty() {
            Some("WITH ORDER is not supported: a wrong one would give wrong answers")
        } else if table.temporary || table.unbounded {
            Some("a table cannot be TEMPORARY or UNBOUNDED")
        } else {
            None
        };
        if let Some(reason) = refusal {
            return Ok(Statement::Unsupported(reason));
        }
        let Ok([location]) = <[String; 1]>::try_from(table.locations) else {
            return Ok(Statement::Unsupported(
                "a table has one LOCATION, which may be a glob",
            ));
        };
        // The parser adds the columns of `PARTITIONED BY (month INT)` to the list.
        let mut columns = table.columns;
        let mut partitioned_by = Vec::new();
        for key in table.table_partition_cols {
            let is_key =
                |column: &ast::ColumnDef| column.name.to_string().eq_ignore_ascii_case(&key);
            partitioned_by.push(
                match columns
                    .iter()
                    .rposition(is_key)
                    .map(|at| columns.remove(at))
                {
                    Some(column) => (self.name(column.name), Some(column.data_type)),
                    None => (key.trim_matches('"').to_owned(), None),
                },
            );
        }
        let column = |column: ast::ColumnDef| (self.name(column.name), column.data_type);
        let option = |(key, value): (String, ast::Value)| (key.to_lowercase(), text(value));
        Ok(Statement::CreateTable(CreateTable {
            name: self.table(table.name)?.written,
            location,
            format: Some(table.file_type.to_lowercase()),
            columns: columns.into_iter().map(column).collect(),
            partitioned_by,
            options: table.options.into_iter().map(option).collect(),
            existing: Existing::of(table.or_replace, table.if_not_exists)?,
        }))
    }

    fn create_view(&self, view: ast::CreateView) -> Result<Statement> {
        if view.temporary || view.materialized || view.to.is_some() {
            return Ok(Statement::Unsupported(
                "a view cannot be TEMPORARY or MATERIALIZED: it is known to the whole cluster, \
                 and reads its tables anew each time",
            ));
        }
        if self.parameters > 0 {
            return Err(SqlError::invalid("a view cannot have parameters"));
        }
        Ok(Statement::CreateView(CreateView {
            name: self.table(view.name)?.written,
            sql: self.sql.trim().to_owned(),
            columns: view
                .columns
                .into_iter()
                .map(|column| self.name(column.name))
                .collect(),
            query: self.select(view.query)?,
            existing: Existing::of(view.or_replace || view.or_alter, view.if_not_exists)?,
        }))
    }

    fn show_columns(&self, options: ast::ShowStatementOptions) -> Result<Statement> {
        let name = options.show_in.and_then(|show_in| show_in.parent_name);
        let (Some(table_name), None) = (name, options.filter_position) else {
            return Err(SqlError::invalid(
                "write SHOW COLUMNS FROM a table, and no more",
            ));
        };
        self.planned(Ast::Statement(Box::new(Sql::ExplainTable {
            describe_alias: ast::DescribeAlias::Describe,
            hive_format: None,
            has_table_keyword: false,
            table_name,
        })))
    }
}

fn is_preparable(ast: &Ast) -> bool {
    matches!(ast, Ast::Statement(inner) if matches!(**inner, Sql::Query(_) | Sql::Insert(_)))
}

fn shows_all(words: &[ast::Ident]) -> bool {
    let is = |word: &ast::Ident, text: &str| word.value.eq_ignore_ascii_case(text);
    match words {
        [all] => is(all, "all"),
        [all, verbose] => is(all, "all") && is(verbose, "verbose"),
        _ => false,
    }
}

fn dotted(name: &ast::ObjectName) -> String {
    let parts = name.0.iter().filter_map(|part| part.as_ident());
    parts
        .map(|part| part.value.to_lowercase())
        .collect::<Vec<_>>()
        .join(".")
}

fn text(value: ast::Value) -> String {
    value
        .clone()
        .into_string()
        .unwrap_or_else(|| value.to_string())
}

fn set(set: ast::Set) -> Result<Statement> {
    let (name, values) = match set {
        ast::Set::SetTimeZone { value, .. } => ("time.zone".to_owned(), vec![value]),
        ast::Set::SingleAssignment {
            scope: None | Some(ast::ContextModifier::Session),
            hivevar: false,
            variable,
            values,
        } => (dotted(&variable), values),
        _ => {
            return Ok(Statement::Unsupported(
                "write SET name = value; it changes this session only",
            ));
        }
    };
    let value = match <[ast::Expr; 1]>::try_from(values) {
        Ok([ast::Expr::Value(value)]) => text(value.value),
        Ok([ast::Expr::Identifier(word)]) if word.quote_style.is_none() => {
            if word.value.eq_ignore_ascii_case("default") {
                return Ok(Statement::Reset(name));
            }
            word.value
        }
        Ok([ast::Expr::Identifier(quoted)]) => quoted.value,
        _ => {
            return Err(SqlError::invalid(format!(
                "SET {name} takes one word, number or quoted text"
            )));
        }
    };
    Ok(Statement::Set { name, value })
}
