//! A `hangar serve` process, and a Flight SQL client that stays connected to it.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use arrow::array::RecordBatch;
use hangar_testkit::{Connection, Launch, Serve};
use tempfile::TempDir;

use crate::args::Args;
use crate::data::Data;

const BUDGET_PER_PARQUET_BYTE: u64 = 3;

pub struct Served {
    connection: Connection,
    pub serve: Serve,
    _folder: TempDir,
}

impl Served {
    /// It holds what `CACHE` asks for and nothing else, and keeps no results.
    pub fn launch(args: &Args, data: &Data, flags: &[String]) -> Result<(Serve, TempDir)> {
        let beside = std::env::current_exe()?.with_file_name("hangar");
        let roomy = (BUDGET_PER_PARQUET_BYTE * data.parquet_bytes).max(64 << 20);
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir())?;
        let table = |table: &String| format!("--table={table}={}", data.location(table));
        let serve = Launch::new(args.hangar.clone().unwrap_or(beside))
            .flags(&["--fill=planned", "--heat-interval=0s", "--result-cache=0"])
            .flags(&[format!("--memory={}", args.memory.unwrap_or(roomy))])
            .flags(&data.tables.iter().map(table).collect::<Vec<_>>())
            .flags(flags)
            .cache_dir(folder.path())
            .start()
            .context("no node started: build hangar, or give --hangar")?;
        Ok((serve, folder))
    }

    pub async fn start(args: &Args, data: &Data) -> Result<Self> {
        let (serve, folder) = Self::launch(args, data, &[])?;
        let mut connection = serve.client().connect().await?;
        for table in &data.tables {
            connection.run(&format!("CACHE TABLE {table}")).await?;
        }
        Ok(Self {
            connection,
            serve,
            _folder: folder,
        })
    }

    pub async fn run(&mut self, sql: &str) -> Result<(Duration, Vec<RecordBatch>)> {
        let start = Instant::now();
        let batches = self.connection.run(sql).await?;
        Ok((start.elapsed(), batches))
    }
}
