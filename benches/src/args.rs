//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, ValueEnum};
use hangar_planner::parse_size;

/// Runs Hangar beside its peers, checks that their answers agree, and prints medians and ratios.
#[derive(Debug, Parser)]
#[command(name = "hangar-bench")]
pub struct Args {
    /// What to measure
    #[arg(value_enum, default_value_t = Mode::Warm)]
    pub mode: Mode,
    /// Engines to load; ratios are to the first [default: those that suit the mode]
    #[arg(long, value_enum, value_delimiter = ',')]
    pub engines: Vec<Kind>,
    /// Suites to run [default: tpch and scan, or scan in the s3 and cluster modes]
    #[arg(long, value_enum, value_delimiter = ',')]
    pub suites: Vec<Suite>,
    /// Only these queries, such as q6,s1
    #[arg(long, value_delimiter = ',')]
    pub queries: Vec<String>,
    /// Timed runs of each query on each engine, after one that is not timed
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    pub repeats: u16,
    /// The scale factor, where 1 is also 5 million clicks, or in the shapes mode a multiple of each full size
    #[arg(long, default_value_t = 1.0)]
    pub scale: f64,
    /// Where generated data is kept for reuse [default: ~/.cache/hangar/data]
    #[arg(long, env = "HANGAR_BENCH_DATA")]
    pub data: Option<PathBuf>,
    /// Hangar's memory budget, such as 512MB
    #[arg(long, value_parser = parse_size)]
    pub memory: Option<u64>,
    /// The budget of a disk tier, kept under the data folder for the run
    #[arg(long, value_parser = parse_size)]
    pub disk: Option<u64>,
    /// What the S3 server adds to each request
    #[arg(long, default_value = "30ms", value_parser = humantime::parse_duration)]
    pub delay: Duration,
    /// Print Hangar's EXPLAIN ANALYZE of each query
    #[arg(long)]
    pub explain: bool,
    /// Print EXPLAIN ANALYZE for the other DataFusion engines too
    #[arg(long)]
    pub explain_all: bool,
    /// Shapes to measure [default: all]
    #[arg(long, value_enum, value_delimiter = ',')]
    pub shapes: Vec<Shape>,
    /// The binary that hangar-flight and the cluster mode run [default: hangar, beside this one]
    #[arg(long)]
    pub hangar: Option<PathBuf>,
    /// The data that the generate mode writes
    #[arg(long, value_enum, default_value_t = Dataset::Tpch)]
    pub dataset: Dataset,
    /// Measure one shape at this size in this process, and print JSON
    #[arg(long, hide = true)]
    pub size: Option<usize>,
}

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
pub enum Mode {
    /// Everything cached, from local Parquet
    Warm,
    /// Nothing cached or kept, beside plain Parquet
    Cold,
    /// Everything cached, from a slow S3 server on loopback
    S3,
    /// Many files, many columns, one huge row group and many chunks, at a tenth and in full
    Shapes,
    /// One node beside three, as processes: time and network bytes per query
    Cluster,
    /// The result cache: a hit and a miss, beside the same query without it
    Results,
    /// Only write the data
    Generate,
}

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
pub enum Suite {
    Tpch,
    Scan,
    Tpcds,
    /// ClickBench's queries, on a made-up click log
    Clicks,
}

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
pub enum Dataset {
    Tpch,
    Tpcds,
    Clicks,
}

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
pub enum Kind {
    /// A hangar serve process with the tables cached, through Flight SQL
    HangarFlight,
    /// Hangar in this process with the tables cached, listing the origin for every query
    Hangar,
    /// The same, with max_staleness at one minute
    #[value(name = "hangar-1m")]
    HangarStale,
    /// Hangar with --fill planned and nothing cached
    HangarCold,
    /// DataFusion over Parquet
    Parquet,
    /// DataFusion over Parquet, with filter pushdown
    Pushdown,
    /// DataFusion over Arrow in memory
    Memtable,
    /// DuckDB over Parquet
    DuckdbParquet,
    /// DuckDB over its own tables in memory
    DuckdbMemory,
    /// ClickHouse over its own tables in memory. It runs only the clicks suite
    Chdb,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub enum Shape {
    /// 10,000 small files
    Files,
    /// 2,000 columns
    Columns,
    /// One row group of 10 million rows
    Rows,
    /// 500,000 chunks
    Chunks,
}

impl Args {
    pub fn chosen_engines(&self) -> Vec<Kind> {
        use Kind::*;
        match self.mode {
            _ if !self.engines.is_empty() => self.engines.clone(),
            Mode::Cold => vec![HangarCold, Parquet, Pushdown],
            Mode::S3 => vec![HangarStale, Hangar, Parquet, Pushdown],
            _ => vec![
                Hangar,
                Parquet,
                Pushdown,
                Memtable,
                DuckdbParquet,
                DuckdbMemory,
            ],
        }
    }

    pub fn chosen_suites(&self) -> Vec<Suite> {
        match self.mode {
            _ if !self.suites.is_empty() => self.suites.clone(),
            Mode::S3 | Mode::Cluster if self.queries.is_empty() => vec![Suite::Scan],
            _ => vec![Suite::Tpch, Suite::Scan],
        }
    }
}

/// The name by which a flag chooses `value`.
pub fn name_of(value: &impl ValueEnum) -> String {
    value
        .to_possible_value()
        .map(|value| value.get_name().into())
        .unwrap_or_default()
}
