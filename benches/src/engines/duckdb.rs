//! DuckDB, in a Python process that lives for the run and times each query itself.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use hangar_testkit::answers::Rows;

use crate::data::Data;
use crate::process::cores;
use crate::python::Python;

const HINT: &str = "DuckDB needs python3 on PATH with duckdb and pyarrow; scripts/test installs one, or leave it out with --engines";

pub struct DuckDb(Python);

impl DuckDb {
    /// `relation` is `VIEW` to read the files for each query, or `TABLE` to load them.
    pub fn start(data: &Data, relation: &str) -> Result<Self> {
        ensure!(
            data.s3.is_none(),
            "DuckDB is not run against S3, which takes an extension"
        );
        let child = Python::start(include_str!("duckdb_child.py"), &[]);
        let mut duckdb = Self(child.context(HINT)?);
        duckdb
            .run(&format!("SET threads = {}", cores()))
            .context(HINT)?;
        for table in &data.tables {
            let files = data.location(table).replace('\'', "''");
            duckdb.run(&format!(
                "CREATE {relation} {table} AS FROM read_parquet('{files}*.parquet')"
            ))?;
        }
        Ok(duckdb)
    }

    pub fn run(&mut self, sql: &str) -> Result<(Duration, Rows)> {
        self.0.run(sql)
    }
}
