//! DoPut: Flight SQL's updates, and the binding of parameters.

use std::panic::AssertUnwindSafe;

use arrow::ipc::root_as_message;
use arrow_flight::decode::FlightRecordBatchStream;
use arrow_flight::sql::{Command, DoPutPreparedStatementResult, DoPutUpdateResult};
use arrow_flight::{FlightData, PutResult};
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use prost::Message;
use tonic::{Status, Streaming};

use super::Flight;
use super::info::{flight_sql_command, refuse_transaction};
use super::ticket::{Row, Statement};
use crate::service::errors::{invalid, unsupported};
use crate::service::sessions::Caller;

impl Flight {
    pub(super) async fn put(
        &self,
        caller: &Caller,
        mut upload: Streaming<FlightData>,
    ) -> Result<PutResult, Status> {
        let mut first = upload.message().await?.unwrap_or_default();
        let descriptor = first.flight_descriptor.take().unwrap_or_default();
        let command = flight_sql_command(&descriptor.cmd)
            .map_err(|_| unsupported("DoPut other than of a Flight SQL command"))?;
        let statement = match command {
            Command::CommandStatementUpdate(update) => {
                refuse_transaction(update.transaction_id.as_ref())?;
                Statement::new(update.query)
            }
            Command::CommandPreparedStatementUpdate(update) => {
                let mut statement = Statement::from_handle(&update.prepared_statement_handle)?;
                let parameters = self.parameters(first, upload).await?;
                // Some clients bind in a call of their own, and then the handle has the values.
                if !parameters.is_empty() {
                    statement.parameters = parameters;
                }
                statement
            }
            Command::CommandPreparedStatementQuery(query) => {
                let mut statement = Statement::from_handle(&query.prepared_statement_handle)?;
                statement.parameters = self.parameters(first, upload).await?;
                return Ok(result(&DoPutPreparedStatementResult {
                    prepared_statement_handle: Some(statement.to_handle()),
                }));
            }
            other => return Err(unsupported(other.type_url())),
        };
        let written = self.update(caller, statement).await?;
        let record_count = i64::try_from(written).unwrap_or(-1);
        Ok(result(&DoPutUpdateResult { record_count }))
    }

    async fn parameters(
        &self,
        first: FlightData,
        rest: Streaming<FlightData>,
    ) -> Result<Vec<Row>, Status> {
        let limit = self.service.limits.request_bytes;
        let spend = |spent: &mut usize, bytes: usize| {
            *spent = spent.saturating_add(bytes);
            if *spent > limit {
                return Err(Status::resource_exhausted(format!(
                    "the parameters are over the limit of {limit} bytes (--max-request-size)"
                )));
            }
            Ok(())
        };

        let (mut messages, mut received) = (Vec::new(), 0);
        let mut upload = stream::iter([Ok(first)]).chain(rest);
        while let Some(message) = upload.try_next().await? {
            spend(
                &mut received,
                message.encoded_len() + size_of::<FlightData>(),
            )?;
            if !message.data_header.is_empty() {
                check_buffers(&message)?;
                messages.push(Ok(message));
            }
        }
        // Arrow's decoder trusts more of a message than `check_buffers` can check.
        let batches = FlightRecordBatchStream::new_from_flight_data(stream::iter(messages));
        let decoded = AssertUnwindSafe(batches.try_collect::<Vec<_>>()).catch_unwind();
        let batches = decoded.await.map_err(|_| malformed())?.map_err(invalid)?;

        let (mut rows, mut expanded) = (Vec::new(), 0);
        for batch in batches.iter().filter(|batch| batch.num_columns() > 0) {
            for index in 0..batch.num_rows() {
                let row = Row::of(batch, index)?;
                spend(&mut expanded, row.encoded_len())?;
                rows.push(row);
            }
        }
        Ok(rows)
    }
}

/// Refuses buffers that lie outside the body, and compressed ones, which may claim any size.
fn check_buffers(message: &FlightData) -> Result<(), Status> {
    let header = root_as_message(&message.data_header).map_err(|_| malformed())?;
    let dictionary = header.header_as_dictionary_batch().and_then(|d| d.data());
    let Some(batch) = header.header_as_record_batch().or(dictionary) else {
        return Ok(());
    };
    if batch.compression().is_some() {
        return Err(unsupported("compressing parameters"));
    }
    let inside = |buffer: &arrow::ipc::Buffer| {
        let (offset, length) = (buffer.offset(), buffer.length());
        offset >= 0
            && length >= 0
            && offset.saturating_add(length) <= message.data_body.len() as i64
    };
    if batch.buffers().iter().flatten().all(inside) {
        return Ok(());
    }
    Err(malformed())
}

fn malformed() -> Status {
    invalid("the parameters are not valid Arrow IPC")
}

fn result(message: &impl Message) -> PutResult {
    PutResult {
        app_metadata: message.encode_to_vec().into(),
    }
}
