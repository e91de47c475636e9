//! One statement, from its text to its printed result.

use std::io::Write;

use anyhow::{Result, bail};

use super::engine::Engine;
use super::output::{self, Style};
use super::progress;

/// Runs a statement and prints its result. Returns its number of rows, if it has columns.
pub(super) async fn print(
    engine: &Engine,
    statement: &str,
    style: Style,
    out: &mut dyn Write,
) -> Result<Option<usize>> {
    let answer = progress::run(engine, statement).await?;
    let has_columns = !answer.schema.fields().is_empty();
    if style.format.is_binary() && !has_columns {
        bail!("the last statement returns no rows to write");
    }
    let rows = output::write(answer, style, out).await?;
    Ok(has_columns.then_some(rows))
}
