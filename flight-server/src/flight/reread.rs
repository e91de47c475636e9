//! The way in to tickets for the fuzz targets.

use bytes::Bytes;
use datafusion::common::ScalarValue;
use tonic::Status;

use super::ticket::{Row, Statement, Ticket, Work};
use super::values::Value;
use crate::service::errors::invalid;

/// Reads a ticket or a statement handle down to its values, and writes it again from those.
pub fn reread_ticket(bytes: &Bytes) -> Result<(Bytes, Vec<ScalarValue>), Status> {
    if let Ok(mut statement) = Statement::from_handle(bytes) {
        let values = rewrite(&mut statement.parameters)?;
        return Ok((statement.to_handle(), values));
    }
    let mut ticket = Ticket::from_bytes(bytes)?;
    let values = match &mut ticket.work {
        Some(Work::Query(statement)) => rewrite(&mut statement.parameters)?,
        Some(Work::Outcome(outcome)) => {
            outcome.to_batch()?;
            rewrite(&mut outcome.rows)?
        }
        _ => Vec::new(),
    };
    Ok((ticket.to_bytes(), values))
}

fn rewrite(rows: &mut [Row]) -> Result<Vec<ScalarValue>, Status> {
    let values = rows.iter_mut().flat_map(|row| &mut row.values);
    let rewrite = |value: &mut Value| {
        let scalar = value.to_scalar()?;
        *value = Value::of(&scalar.to_array().map_err(invalid)?, 0)?;
        Ok(scalar)
    };
    values.map(rewrite).collect()
}
