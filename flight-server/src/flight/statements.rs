//! SQL statements, whether they come as Flight SQL or as a JSON command.
//!
//! A query runs when its ticket is read. Anything that changes something runs once, in the call
//! that submits it: drivers may never read the ticket, or read it twice.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions, new_empty_array, new_null_array};
use arrow::datatypes::{Field, Schema};
use datafusion::common::ScalarValue;
use futures::TryStreamExt;
use hangar_datafusion::{Prepared, Rows, Session, StatementKind};
use tonic::Status;

use super::Flight;
use super::dialect::Dialect;
use super::scans::outdated;
use super::ticket::{Outcome, Row, Statement, Work, schema_hash};
use super::values::Value;
use crate::service::errors::{failed, invalid};
use crate::service::sessions::Caller;

impl Flight {
    /// The schema of a statement's result, and what its ticket is to do.
    pub(super) async fn submit(
        &self,
        caller: &Caller,
        session: &Session,
        statement: Statement,
    ) -> Result<(Schema, Work), Status> {
        let prepared = session.prepare(&statement.sql).await.map_err(failed)?;
        let values = statement.single_binding(&prepared)?;
        if prepared.is_query() {
            let schema = bound_schema(session, &prepared, &values, statement.dialect()).await?;
            return Ok((schema, Work::Query(statement)));
        }
        let rows = self.execute(caller, session, &prepared, &values).await?;
        let outcome = Outcome::collect(rows).await?;
        Ok((
            Schema::clone(&outcome.to_batch()?.schema()),
            Work::Outcome(outcome),
        ))
    }

    /// Runs a statement once for each row of parameters, and counts the rows that it wrote.
    pub(super) async fn update(
        &self,
        caller: &Caller,
        statement: Statement,
    ) -> Result<u64, Status> {
        let session = self.service.sessions.current(caller)?;
        let prepared = session.prepare(&statement.sql).await.map_err(failed)?;
        let (dialect, mut bindings) = (statement.dialect(), statement.parameters);
        if bindings.is_empty() {
            bindings.push(Row::default());
        }
        let mut written = 0;
        for binding in &bindings {
            let values = dialect.restore(binding.scalars()?, &prepared)?;
            let mut rows = self.execute(caller, &session, &prepared, &values).await?;
            written += rows.affected_rows().unwrap_or(0);
            while rows.try_next().await.map_err(failed)?.is_some() {}
        }
        Ok(written)
    }

    async fn execute(
        &self,
        caller: &Caller,
        session: &Session,
        prepared: &Prepared,
        values: &[ScalarValue],
    ) -> Result<Rows, Status> {
        let session = match prepared.kind() {
            StatementKind::Session => &self.service.sessions.lasting(caller)?,
            _ => session,
        };
        session.execute(prepared, values).await.map_err(failed)
    }
}

/// The schema of a statement's result, with nothing run.
pub(super) async fn schema(session: &Session, statement: &Statement) -> Result<Schema, Status> {
    let prepared = session.prepare(&statement.sql).await.map_err(failed)?;
    let dialect = statement.dialect();
    if statement.parameters.is_empty() {
        return Ok(dialect.result_schema(prepared.schema()));
    }
    bound_schema(
        session,
        &prepared,
        &statement.single_binding(&prepared)?,
        dialect,
    )
    .await
}

async fn bound_schema(
    session: &Session,
    prepared: &Prepared,
    values: &[ScalarValue],
    dialect: Dialect,
) -> Result<Schema, Status> {
    if values.is_empty() && prepared.parameters().fields().is_empty() {
        return Ok(dialect.result_schema(prepared.schema()));
    }
    let schema = session.result_schema(prepared, values).await;
    Ok(dialect.result_schema(&*schema.map_err(failed)?))
}

/// Starts the query that a ticket holds.
pub(super) async fn redeem(
    session: &Session,
    statement: &Statement,
    advertised: u64,
) -> Result<(Schema, Rows), Status> {
    // Reading a ticket never writes, whoever presents it.
    let session = session.without_writes();
    let rows = if statement.parameters.is_empty() {
        session.sql(&statement.sql).await
    } else {
        let prepared = session.prepare(&statement.sql).await.map_err(failed)?;
        session
            .execute(&prepared, &statement.single_binding(&prepared)?)
            .await
    };
    let rows = rows.map_err(failed)?;
    let mut sent = statement.dialect().result_schema(rows.schema());
    if schema_hash(&sent) != advertised {
        // The optimizer may only have renamed a nested field, which a cast puts right.
        sent = schema(&session, statement).await?;
    }
    if schema_hash(&sent) != advertised {
        return Err(outdated("the schema of the query's result has changed"));
    }
    Ok((sent, rows))
}

impl Statement {
    fn single_binding(&self, prepared: &Prepared) -> Result<Vec<ScalarValue>, Status> {
        match self.parameters.as_slice() {
            [] => Ok(Vec::new()),
            [row] => self.dialect().restore(row.scalars()?, prepared),
            rows => Err(invalid(format!(
                "a statement that returns rows takes one row of parameters, not {}",
                rows.len()
            ))),
        }
    }
}

impl Row {
    pub(super) fn of(batch: &RecordBatch, row: usize) -> Result<Self, Status> {
        let values = batch.columns().iter().map(|column| Value::of(column, row));
        let values = values.collect::<Result<_, _>>()?;
        Ok(Self { values })
    }

    fn scalars(&self) -> Result<Vec<ScalarValue>, Status> {
        self.values.iter().map(Value::to_scalar).collect()
    }
}

impl Outcome {
    async fn collect(rows: Rows) -> Result<Self, Status> {
        let mut outcome = Self::default();
        for field in rows.schema().fields() {
            outcome.names.push(field.name().clone());
            let null = new_null_array(field.data_type(), 1);
            outcome.types.push(Value::of(&null, 0)?);
        }
        for batch in rows.collect_batches().await.map_err(failed)? {
            for row in 0..batch.num_rows() {
                outcome.rows.push(Row::of(&batch, row)?);
            }
        }
        Ok(outcome)
    }

    pub(super) fn to_batch(&self) -> Result<RecordBatch, Status> {
        let rows = self.rows.iter().map(Row::scalars);
        let rows = rows.collect::<Result<Vec<_>, _>>()?;
        let (mut fields, mut columns) = (Vec::new(), Vec::new());
        for (index, (name, null)) in self.names.iter().zip(&self.types).enumerate() {
            let data_type = null.to_scalar()?.data_type();
            let values: Option<Vec<_>> = rows.iter().map(|row| row.get(index).cloned()).collect();
            let values = values.ok_or_else(|| invalid("the ticket is damaged"))?;
            columns.push(match values.as_slice() {
                [] => new_empty_array(&data_type),
                _ => ScalarValue::iter_to_array(values).map_err(invalid)?,
            });
            fields.push(Field::new(name, data_type, true));
        }
        let options = RecordBatchOptions::new().with_row_count(Some(rows.len()));
        RecordBatch::try_new_with_options(Arc::new(Schema::new(fields)), columns, &options)
            .map_err(invalid)
    }
}
