//! Small tables as real writers leave them, with the right answers. `testdata/lakes.py` writes them.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use arrow::array::RecordBatch;
use serde::Deserialize;
use serde_json::Value;

use crate::answers::{self, Cell};

/// One table, and what queries on it return.
#[derive(Debug)]
pub struct Lake {
    /// The name of its folder.
    pub name: String,
    /// Its folder.
    pub folder: PathBuf,
    /// Queries on a table named `t`.
    pub cases: Vec<Case>,
}

/// A query, with its rows or a word of its refusal.
#[derive(Debug, Deserialize)]
pub struct Case {
    /// The query.
    pub sql: String,
    rows: Option<Vec<Vec<Value>>>,
    /// What the refusal must contain, if the query must fail.
    pub error: Option<String>,
}

/// Writes every lake under `folder`.
pub fn write(folder: &Path) -> Result<Vec<Lake>> {
    const HINT: &str =
        "the lakes need python3 with pyarrow, pandas, polars and duckdb: run scripts/test";
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../testdata/lakes.py");
    let output = Command::new("python3")
        .arg(script)
        .arg(folder)
        .output()
        .context(HINT)?;
    ensure!(
        output.status.success(),
        "{HINT}\n{}",
        String::from_utf8_lossy(&output.stderr)
    );
    read(folder)
}

/// The lakes that `folder/cases.json` describes.
pub fn read(folder: &Path) -> Result<Vec<Lake>> {
    let lakes: BTreeMap<String, Vec<Case>> =
        serde_json::from_slice(&std::fs::read(folder.join("cases.json"))?)?;
    Ok(lakes
        .into_iter()
        .map(|(name, cases)| Lake {
            folder: folder.join(&name),
            name,
            cases,
        })
        .collect())
}

impl Case {
    /// Fails unless `outcome`, of creating the table and running the query, is the right one.
    pub fn check(&self, outcome: Result<Vec<RecordBatch>, String>) -> Result<()> {
        match (outcome, &self.rows, &self.error) {
            (Ok(batches), Some(rows), _) => {
                let expected = rows
                    .iter()
                    .map(|row| row.iter().map(cell).collect())
                    .collect();
                answers::compare_in_order(&expected, &answers::rows(&batches)?)
                    .with_context(|| self.sql.clone())
            }
            (Err(message), _, Some(word)) if message.contains(word) => Ok(()),
            (Err(message), _, word) => bail!(
                "{}: failed with '{message}', where the error should be {word:?}",
                self.sql
            ),
            (Ok(_), None, word) => {
                bail!("{}: answered, where the error should be {word:?}", self.sql)
            }
        }
    }
}

fn cell(value: &Value) -> Cell {
    match value {
        Value::Null => Cell::Null,
        Value::Number(number) if number.is_f64() => {
            Cell::Float(number.as_f64().unwrap_or_default())
        }
        Value::Number(number) => Cell::Exact(number.to_string()),
        Value::String(text) => Cell::Text(text.clone()),
        other => Cell::Text(other.to_string()),
    }
}
