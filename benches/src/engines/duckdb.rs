//! DuckDB, in a Python process that lives for the run and times each query itself.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use hangar_testkit::answers::Rows;

use crate::data::Data;
use crate::process::cores;

const HINT: &str = "DuckDB needs python3 on PATH with duckdb and pyarrow; scripts/test installs one, or leave it out with --engines";

pub struct DuckDb {
    child: Child,
    requests: ChildStdin,
    replies: BufReader<ChildStdout>,
}

impl DuckDb {
    /// `relation` is `VIEW` to read the files for each query, or `TABLE` to load them.
    pub fn start(data: &Data, relation: &str) -> Result<Self> {
        ensure!(
            data.s3.is_none(),
            "DuckDB is not run against S3, which takes an extension"
        );
        let mut command = Command::new("python3");
        command
            .args(["-c", include_str!("duckdb_child.py")])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut child = command.spawn().context(HINT)?;
        let (requests, replies) = child.stdin.take().zip(child.stdout.take()).context(HINT)?;
        let mut duckdb = Self {
            child,
            requests,
            replies: BufReader::new(replies),
        };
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
        writeln!(self.requests, "{}", serde_json::to_string(sql)?)?;
        let mut reply = String::new();
        ensure!(
            self.replies.read_line(&mut reply)? > 0,
            "DuckDB's process ended"
        );
        let (nanos, rows) = serde_json::from_str(&reply)?;
        Ok((Duration::from_nanos(nanos), rows))
    }
}

impl Drop for DuckDb {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}
