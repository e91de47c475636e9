//! Checks that a session may run a statement, and hands it to the part that does.

use std::sync::Arc;

use arrow::array::{RecordBatch, StringArray};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::sql::sqlparser::ast;

use super::Client;
use super::execute::Source;
use crate::base::rows::Rows;
use crate::base::sql_error::{ErrorKind, Result, SqlError};
use crate::mends::simplify_alone;
use crate::sql::statement::{Named, Statement, StatementKind};

const MAX_NAMED_STATEMENTS: usize = 256;

impl Client {
    /// What running `statement` in this session changes.
    pub(super) fn kind_of(&self, statement: &Statement) -> Result<StatementKind> {
        Ok(match statement {
            Statement::Execute { name, .. } => self.named(name)?.query.kind(),
            Statement::Query(query) => query.kind(),
            Statement::Show(_) | Statement::ShowCreate(_) => StatementKind::Query,
            Statement::Set { .. }
            | Statement::Reset(_)
            | Statement::Prepare { .. }
            | Statement::Deallocate(_) => StatementKind::Session,
            _ => StatementKind::Command,
        })
    }

    pub(super) fn authorize(&self, statement: &Statement) -> Result<()> {
        let kind = match statement {
            Statement::Prepare { named, .. } => named.query.kind(),
            other => self.kind_of(other)?,
        };
        if kind == StatementKind::Command {
            self.require_admin("define, cache or write anything")?;
        }
        match statement {
            Statement::Unsupported(reason) => Err(SqlError::unsupported(*reason)),
            _ => Ok(()),
        }
    }

    pub(super) async fn dispatch(
        &self,
        statement: &Statement,
        parameters: &[ScalarValue],
    ) -> Result<Rows> {
        self.authorize(statement)?;
        match statement {
            Statement::Query(query) => self.run(Source::Sql(query, parameters)).await,
            _ if !parameters.is_empty() => Err(SqlError::invalid(format!(
                "the statement has 0 parameters, and was given {}",
                parameters.len()
            ))),
            // Boxed, to keep the future of every query small.
            command => Box::pin(self.command(command)).await,
        }
    }

    async fn command(&self, statement: &Statement) -> Result<Rows> {
        let line = |name: &str, value: Option<&str>| {
            let cell = |text| Arc::new(StringArray::from(vec![text])) as _;
            let columns = vec![cell(Some(name)), cell(value)];
            Ok(Rows::one(RecordBatch::try_new(
                statement.schema(),
                columns,
            )?))
        };
        match statement {
            Statement::Query(_) | Statement::Unsupported(_) => {
                return Err(SqlError::internal("this statement is not a command"));
            }
            Statement::CreateTable(table) => self.create_external_table(table).await?,
            Statement::CreateTableAs(table, query) => {
                return self.create_table_as(table, query).await;
            }
            Statement::CreateView(view) => self.create_view(view).await?,
            Statement::Drop {
                view,
                names,
                if_exists,
            } => {
                for name in names {
                    let name = &self.root.existing_name(name)?;
                    let dropped = match view {
                        true => self.drop_view(name).await,
                        false => self.drop_table(name).await,
                    };
                    unless_missing(dropped, *if_exists)?;
                }
            }
            Statement::CacheTable { table, request } => {
                return self
                    .cache_statement(table, request.clone(), statement.schema())
                    .await;
            }
            Statement::CacheSelect(select) => {
                let request = self.cache_select_request(select).await?;
                return self
                    .cache_statement(&select.table, request, statement.schema())
                    .await;
            }
            Statement::Uncache { table, if_exists } => {
                unless_missing(
                    self.uncache(&self.root.existing_name(table)?).await,
                    *if_exists,
                )?;
            }
            Statement::Refresh(table) => self.refresh(&self.root.existing_name(table)?).await?,
            Statement::Set { name, value } => self.set(name, value)?,
            Statement::Reset(name) => self.reset(name)?,
            Statement::Show(name) => {
                let entry = self.current().entry(name)?;
                return line(&entry.key, entry.value.as_deref());
            }
            Statement::ShowCreate(name) => {
                let name = &self.root.existing_name(name)?;
                return line(name, Some(&self.definition(name).await?));
            }
            Statement::Prepare { name, named } => self.name_statement(name, named).await?,
            Statement::Execute { name, arguments } => {
                let (named, values) = self.bind_named(name, arguments)?;
                return self.run(Source::Sql(&named.query, &values)).await;
            }
            Statement::Deallocate(name) if name == "all" => self.own.named.lock().clear(),
            Statement::Deallocate(name) => {
                self.own
                    .named
                    .lock()
                    .remove(name)
                    .ok_or_else(|| not_prepared(name))?;
            }
        }
        Ok(Rows::none())
    }

    async fn name_statement(&self, name: &str, statement: &Arc<Named>) -> Result<()> {
        let (types, parameters) = (statement.types.len(), statement.query.parameters);
        if types > 0 && types != parameters {
            return Err(SqlError::invalid(format!(
                "PREPARE gives {types} types, and the statement has {parameters} parameters"
            )));
        }
        self.describe(&statement.query).await?;
        let mut named = self.own.named.lock();
        if named.contains_key(name) {
            let message = format!("a statement named {name:?} is already prepared");
            return Err(SqlError::new(ErrorKind::AlreadyExists, message));
        }
        // The text is bounded too, as a syntax tree is many times its size.
        let held = named
            .values()
            .chain([statement])
            .map(|named| named.query.identity.len());
        if named.len() == MAX_NAMED_STATEMENTS
            || held.sum::<usize>() / 4 > self.root.limits.sql_bytes
        {
            return Err(SqlError::limit(format!(
                "the session is past the limit of {MAX_NAMED_STATEMENTS} prepared statements, or \
                 on their length; DEALLOCATE some"
            )));
        }
        named.insert(name.to_owned(), Arc::clone(statement));
        Ok(())
    }

    fn named(&self, name: &str) -> Result<Arc<Named>> {
        self.own
            .named
            .lock()
            .get(name)
            .cloned()
            .ok_or_else(|| not_prepared(name))
    }

    /// The statement that `EXECUTE` names, and the values of its arguments.
    pub(super) fn bind_named(
        &self,
        name: &str,
        arguments: &[ast::Expr],
    ) -> Result<(Arc<Named>, Vec<ScalarValue>)> {
        let named = self.named(name)?;
        // Again, as another handle may have given the name a new statement.
        if named.query.writes {
            self.require_admin("write anything")?;
        }
        let (state, no_columns) = (self.state(), DFSchema::empty());
        let value = |(at, argument): (usize, &ast::Expr)| {
            let expr = match named.types.get(at) {
                Some(data_type) => ast::Expr::Cast {
                    kind: ast::CastKind::Cast,
                    expr: Box::new(argument.clone()),
                    data_type: data_type.clone(),
                    array: false,
                    format: None,
                },
                None => argument.clone(),
            };
            let expr = ast::ExprWithAlias { expr, alias: None };
            let expr = state.create_logical_expr_from_sql_expr(expr, &no_columns)?;
            let expr = simplify_alone(&state, expr, Arc::new(DFSchema::empty()))?;
            // What fails, such as an overflow, is left unfolded.
            if let Ok(physical) = state.create_physical_expr(expr.clone(), &no_columns) {
                physical.evaluate(&RecordBatch::new_empty(Arc::clone(no_columns.inner())))?;
            }
            let not_constant =
                || SqlError::invalid(format!("argument {} is not a constant", at + 1));
            expr.as_literal().cloned().ok_or_else(not_constant)
        };
        let values = arguments
            .iter()
            .enumerate()
            .map(value)
            .collect::<Result<_>>()?;
        Ok((named, values))
    }
}

fn not_prepared(name: &str) -> SqlError {
    SqlError::not_found(format!(
        "this session has prepared no statement named {name:?}"
    ))
}

fn unless_missing(outcome: Result<()>, if_exists: bool) -> Result<()> {
    match outcome {
        Err(error) if if_exists && error.kind() == ErrorKind::NotFound => Ok(()),
        outcome => outcome,
    }
}
