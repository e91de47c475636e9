//! Statements that are checked once and run many times.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::ScalarValue;

use super::Client;
use super::execute::Source;
use crate::base::rows::Rows;
use crate::base::settings::Settings;
use crate::base::sql_error::Result;
use crate::mends::parameter_types;
use crate::reuse::Question;
use crate::sql::plan::unsigned::has_unsigned_source;
use crate::sql::statement::{Query, Statement, StatementKind};

/// A checked statement with its schemas. It holds no file versions: each run sees the tables as
/// they are then, under the settings and the access of the session that runs it.
#[derive(Clone)]
pub struct Prepared {
    statement: Arc<Statement>,
    kind: StatementKind,
    schema: SchemaRef,
    parameters: SchemaRef,
    has_unsigned_source: bool,
}

impl Prepared {
    /// The names and types of the result, with no fields if the statement returns nothing. The
    /// schema of [`Rows`] can differ in which fields are nullable.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// A field for each of `$1`, `$2`, ... or for each `?`. Its type is `Null` where the
    /// statement does not imply one.
    pub fn parameters(&self) -> &SchemaRef {
        &self.parameters
    }

    /// False if no `UInt64` in its result can pass `i64::MAX`.
    #[doc(hidden)] // for hangar-server
    pub fn has_unsigned_source(&self) -> bool {
        self.has_unsigned_source
    }

    /// What running it changes.
    pub fn kind(&self) -> StatementKind {
        self.kind
    }

    /// Whether running it changes nothing.
    pub fn is_query(&self) -> bool {
        self.kind() == StatementKind::Query
    }
}

impl fmt::Debug for Prepared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Prepared")
            .field("kind", &self.kind())
            .field("schema", &self.schema)
            .field("parameters", &self.parameters)
            .finish()
    }
}

impl Client {
    pub async fn prepare(&self, sql: &str) -> Result<Prepared> {
        let statement = self.parse(sql)?;
        self.authorize(&statement)?;
        let (schema, parameters, has_unsigned_source) = match &statement {
            Statement::Query(query) => self.describe(query).await?,
            Statement::Execute { name, arguments } => {
                let (named, values) = self.bind_named(name, arguments)?;
                let source = Source::Sql(&named.query, &values);
                (
                    self.schema_of(source).await?,
                    Arc::new(Schema::empty()),
                    true,
                )
            }
            command => (command.schema(), Arc::new(Schema::empty()), false),
        };
        Ok(Prepared {
            kind: self.kind_of(&statement)?,
            statement: Arc::new(statement),
            schema,
            parameters,
            has_unsigned_source,
        })
    }

    pub async fn execute(&self, prepared: &Prepared, parameters: &[ScalarValue]) -> Result<Rows> {
        self.dispatch(&prepared.statement, parameters).await
    }

    pub async fn result_schema(
        &self,
        prepared: &Prepared,
        parameters: &[ScalarValue],
    ) -> Result<SchemaRef> {
        self.authorize(&prepared.statement)?;
        match &*prepared.statement {
            Statement::Query(query) => self.schema_of(Source::Sql(query, parameters)).await,
            _ => Ok(Arc::clone(&prepared.schema)),
        }
    }

    /// The schemas of a query's result and of its parameters, and whether it reads a `UInt64`.
    pub(super) async fn describe(&self, query: &Query) -> Result<(SchemaRef, SchemaRef, bool)> {
        let settings = self.current();
        self.restarting(&settings, || self.describe_once(query, &settings))
            .await
    }

    async fn describe_once(
        &self,
        query: &Query,
        settings: &Settings,
    ) -> Result<(SchemaRef, SchemaRef, bool)> {
        let (plan, views) = self.plan_query(query, settings).await?;
        let (mut types, unsigned) = (parameter_types(&plan)?, has_unsigned_source(&plan)?);
        let fields = (1..=query.parameters).map(|number| {
            let name = format!("${number}");
            let data_type = types.remove(&name).unwrap_or(DataType::Null);
            Field::new(name, data_type, true)
        });
        let parameters = Arc::new(Schema::new(fields.collect::<Vec<_>>()));

        let unanalyzed = Arc::clone(plan.schema().inner());
        let question = Question {
            text: Arc::clone(&query.identity),
            parameters: &[],
            views,
        };
        let (plans, _) = self.plans(plan, question, settings);
        let schema = match plans.analyzed(settings) {
            Ok(plan) => Arc::clone(plan.schema().inner()),
            // A parameter of unknown type can fail here, yet work once it has a value.
            Err(_) if query.parameters > 0 => unanalyzed,
            Err(error) => return Err(error),
        };
        Ok((schema, parameters, unsigned))
    }
}
