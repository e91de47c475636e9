//! TPC-H on a local S3 server, with the answers of a node that caches nothing.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use arrow::array::RecordBatch;
use hangar_testkit::{Client, Launch, S3Server, answers, tpch};
use tempfile::TempDir;

#[derive(clap::Args)]
pub struct Data {
    /// The TPC-H scale factor
    #[arg(long, default_value_t = 1.0)]
    scale: f64,
    /// A folder that keeps the tables of that scale between runs
    #[arg(long)]
    data: Option<PathBuf>,
}

pub struct Warehouse {
    /// The 22 queries, each with its answer.
    answers: Vec<(tpch::Query, Vec<RecordBatch>)>,
    hangar: PathBuf,
    s3: S3Server,
    _scratch: TempDir,
}

impl Warehouse {
    pub async fn prepare(hangar: &Path, data: &Data) -> Result<Self> {
        let scratch = TempDir::new()?;
        let folder = data.data.as_deref().unwrap_or(scratch.path());
        tpch::generate(folder, data.scale)?;
        let mut warehouse = Self {
            answers: Vec::new(),
            hangar: hangar.to_owned(),
            s3: S3Server::start_over(folder)?,
            _scratch: scratch,
        };
        let flags = ["--fill=planned", "--heat-interval=off"];
        let uncached = warehouse.launch().flags(&flags).start()?;
        for query in tpch::queries_at(data.scale) {
            let answer = uncached.client().try_sql(&query.sql).await?;
            warehouse.answers.push((query, answer));
        }
        Ok(warehouse)
    }

    /// A node that has the tables.
    pub fn launch(&self) -> Launch {
        let table = |name| format!("--table={name}={}/{name}/", S3Server::URL);
        Launch::new(&self.hangar)
            .flags(&tpch::TABLES.map(table))
            .variables(self.s3.env())
    }

    pub async fn cache(&self, client: &Client) -> Result<()> {
        for table in tpch::TABLES {
            client.try_sql(&format!("CACHE TABLE {table}")).await?;
        }
        Ok(())
    }

    /// Runs the queries with these indices, and checks their answers.
    pub async fn check(&self, client: &Client, queries: std::ops::Range<usize>) -> Result<()> {
        for (query, expected) in &self.answers[queries] {
            let answer = client.try_sql(&query.sql).await;
            answer
                .and_then(|answer| answers::compare(&query.sql, expected, &answer))
                .with_context(|| query.name.clone())?;
        }
        Ok(())
    }
}
