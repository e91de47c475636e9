//! One statement, from its text to its printed result.

use std::io::Write;

use anyhow::Result;

use super::engine::Engine;
use super::output::{self, Format};
use super::progress;

/// Runs a statement and prints its result. Returns its number of rows, if it has columns.
pub(super) async fn print(
    engine: &Engine,
    statement: &str,
    format: Format,
    out: &mut dyn Write,
) -> Result<Option<usize>> {
    let answer = progress::run(engine, statement).await?;
    let has_columns = !answer.schema.fields().is_empty();
    let rows = output::write(answer, format, out).await?;
    Ok(has_columns.then_some(rows))
}
