//! The engines that are compared. Only the chosen ones are loaded.

mod hangar;
mod in_python;
mod plain;
mod served;

use std::time::{Duration, Instant};

use anyhow::Result;
use datafusion::prelude::SessionContext;
use hangar_datafusion::Session;
use hangar_testkit::answers::{self, Cell, Rows};

pub use hangar::{Embedded, query};
pub use served::Served;

use crate::args::{Args, Dataset, Kind, name_of};
use crate::data::Data;
use crate::process::{anonymous_bytes, with_peak_memory};
use crate::python::Python;
use crate::report::{figure, mebibytes, millis};

pub struct Engine {
    kind: Kind,
    runner: Runner,
}

enum Runner {
    Hangar(Session),
    Flight(Box<Served>),
    DataFusion(SessionContext),
    Python(Python),
}

impl Engine {
    /// DataFusion over Parquet.
    pub async fn plain(data: &Data) -> Result<Self> {
        Ok(Self {
            kind: Kind::Parquet,
            runner: Runner::DataFusion(plain::over_parquet(data, false).await?),
        })
    }

    pub fn name(&self) -> String {
        name_of(&self.kind)
    }

    pub fn is_hangar(&self) -> bool {
        matches!(self.runner, Runner::Hangar(_) | Runner::Flight(_))
    }

    pub fn is_another_dialect(&self) -> bool {
        matches!(self.runner, Runner::Python(_))
    }

    /// The process that it has to itself, if it has one.
    pub fn process(&self) -> Option<u32> {
        match &self.runner {
            Runner::Flight(served) => Some(served.serve.id()),
            Runner::Python(child) => Some(child.id()),
            _ => None,
        }
    }

    /// The bytes of its tables in memory, by its own account.
    pub async fn bytes_held(&mut self) -> Result<Option<u64>> {
        let sql = match self.kind {
            Kind::HangarFlight => "SELECT sum(bytes) FROM hangar.chunks",
            Kind::DuckdbMemory => "SELECT sum(memory_usage_bytes) FROM duckdb_memory()",
            Kind::Chdb => "SELECT sum(total_bytes) FROM system.tables WHERE engine = 'Memory'",
            _ => return Ok(None),
        };
        Ok(match self.run(sql).await?.1.concat().first() {
            Some(Cell::Exact(bytes)) => Some(bytes.parse()?),
            _ => None,
        })
    }

    /// The time from the SQL text to the last row, and the rows.
    pub async fn run(&mut self, sql: &str) -> Result<(Duration, Rows)> {
        let start = Instant::now();
        let timed = |batches| (start.elapsed(), batches);
        let (time, batches) = match &mut self.runner {
            Runner::Hangar(session) => timed(query(session, sql).await?),
            Runner::Flight(served) => served.run(sql).await?,
            Runner::DataFusion(context) => timed(context.sql(sql).await?.collect().await?),
            Runner::Python(child) => return child.run(sql),
        };
        Ok((time, answers::rows(&batches)?))
    }

    /// `None` for an engine that is not built on DataFusion.
    pub async fn explain_analyze(&mut self, sql: &str) -> Result<Option<String>> {
        if self.is_another_dialect() {
            return Ok(None);
        }
        let (_, rows) = self.run(&format!("EXPLAIN ANALYZE {sql}")).await?;
        let plans = rows.into_iter().filter_map(|mut row| match row.pop() {
            Some(Cell::Text(plan)) => Some(plan),
            _ => None,
        });
        Ok(plans.reduce(|plans, plan| plans + &plan))
    }
}

pub struct Engines {
    pub all: Vec<Engine>,
    /// The node with the tables cached, and the data bytes that it had read by then.
    warm: Option<(Embedded, u64)>,
    cold: Option<Embedded>,
}

impl Engines {
    pub async fn load(args: &Args, dataset: Dataset, data: &Data) -> Result<Self> {
        let mut kinds = args.chosen_engines();
        kinds.retain(|&kind| kind != Kind::Chdb || dataset == Dataset::Clicks);
        let mut engines = Self {
            all: Vec::new(),
            warm: None,
            cold: None,
        };
        // First, so that no other engine's tables are in its memory figure.
        if kinds.contains(&Kind::Hangar) || kinds.contains(&Kind::HangarStale) {
            let node = cached_node(args, data).await?;
            let read = node.origin_data_bytes();
            engines.warm = Some((node, read));
        }
        if kinds.contains(&Kind::HangarCold) {
            engines.cold = Some(Embedded::over(args, data).await?);
        }
        for kind in kinds {
            let runner = match (kind, &engines.warm, &engines.cold) {
                (Kind::Hangar, Some((node, _)), _) | (Kind::HangarCold, _, Some(node)) => {
                    Runner::Hangar(node.session("0s")?)
                }
                (Kind::HangarStale, Some((node, _)), _) => Runner::Hangar(node.session("1m")?),
                (Kind::Memtable, ..) => Runner::DataFusion(plain::in_memory(data).await?),
                (Kind::HangarFlight, ..) => Runner::Flight(Served::start(args, data).await?.into()),
                (Kind::DuckdbParquet, ..) => Runner::Python(in_python::duckdb(data, "VIEW")?),
                (Kind::DuckdbMemory, ..) => Runner::Python(in_python::duckdb(data, "TABLE")?),
                (Kind::Chdb, ..) => Runner::Python(in_python::chdb(data)?),
                _ => Runner::DataFusion(plain::over_parquet(data, kind == Kind::Pushdown).await?),
            };
            engines.all.push(Engine { kind, runner });
        }
        Ok(engines)
    }

    /// Says whether warm was warm and cold was cold, and stops the nodes.
    pub async fn finish(self) -> Result<()> {
        drop(self.all);
        if let Some((node, read_before)) = self.warm {
            println!(
                "Hangar's warm queries read {} data bytes from the origin.",
                node.origin_data_bytes() - read_before
            );
            node.stop().await;
        }
        if let Some(node) = self.cold {
            println!(
                "Hangar's cold queries left {} bytes cached.",
                node.usage()?.used_bytes()
            );
            node.stop().await;
        }
        Ok(())
    }
}

async fn cached_node(args: &Args, data: &Data) -> Result<Embedded> {
    let node = Embedded::over(args, data).await?;
    let (before, start) = (anonymous_bytes(), Instant::now());
    let (cached, peak) = with_peak_memory(node.cache(&data.tables)).await;
    let build = millis(start.elapsed());
    cached?;
    let read = millis(plain::time_full_read(data).await?);
    let usage = node.usage()?;
    let size = |bytes: u64| figure(mebibytes(bytes));
    println!(
        "Cached {} MiB ({} in memory, {} on disk) for {} MiB of Parquet: {:.2}×.",
        size(usage.used_bytes()),
        size(usage.memory.used_bytes),
        size(usage.disk.used_bytes),
        size(data.parquet_bytes),
        usage.used_bytes() as f64 / data.parquet_bytes as f64
    );
    println!(
        "Building took {} ms, and one full Parquet read {} ms: {:.2}×.",
        figure(build),
        figure(read),
        build / read
    );
    if let (Some(before), Some(peak)) = (before, peak) {
        println!(
            "Anonymous memory peaked at {} MiB while caching, from {} MiB.",
            size(peak),
            size(before)
        );
    }
    Ok(node)
}
