//! `hangar demo`.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use arrow::array::{AsArray, RecordBatch};
use arrow::compute::{cast, concat_batches};
use arrow::datatypes::DataType;
use futures::TryStreamExt;
use hangar_datafusion::{Fill, SessionOptions};
use hangar_planner::format_size;
use hangar_server::NodeConfig;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use tpchgen::generators::LineItemGenerator;
use tpchgen_arrow::LineItemArrow;

use super::engine::Engine;
use super::output::Format;
use super::signals::Signals;
use super::statement;

const FILES: i32 = 4;
const ROW_GROUP_ROWS: usize = 128 * 1024;
const RUNS: usize = 3;
const QUERY: &str = "\
SELECT l_shipmode, count(*) AS shipments, sum(l_extendedprice) AS revenue
FROM lineitem
WHERE l_shipdate >= '1995-01-01' AND l_shipdate < '1996-01-01' AND l_quantity < 24
GROUP BY l_shipmode ORDER BY l_shipmode";

#[derive(clap::Args)]
pub(super) struct Args {
    /// The TPC-H scale factor; 1 is six million rows
    #[arg(long, env = "HANGAR_SCALE", default_value = "0.25", value_parser = scale)]
    scale: f64,
}

fn scale(text: &str) -> Result<f64> {
    let scale = text.parse()?;
    ensure!(
        (0.01..=100.0).contains(&scale),
        "it must be from 0.01 to 100"
    );
    Ok(scale)
}

pub(super) async fn run(args: Args) -> Result<()> {
    let mut signals = Signals::listen()?;
    let folder = tempfile::Builder::new().prefix("hangar-demo-").tempdir();
    let folder = folder.context("cannot make a temporary folder")?;
    writeln!(
        io::stdout(),
        "1. Writing TPC-H lineitem as Parquet to {}",
        folder.path().display()
    )?;
    signals.guard(generate(folder.path(), args.scale)).await?;

    // The cold runs must stay cold, and every run must really scan.
    let (mut node, mut options) = (NodeConfig::default(), SessionOptions::default());
    node.fill = Fill::Planned;
    options.results.budget_bytes = 0;
    let tables = [("lineitem".to_owned(), folder.path().display().to_string())];
    let engine = Engine::embedded(node, options, &tables).await?;
    let outcome = signals.guard(show(&engine, &mut io::stdout())).await;
    engine.close().await;
    outcome
}

async fn generate(folder: &Path, scale: f64) -> Result<()> {
    let writers = (1..=FILES).map(|part| {
        let path = folder.join(format!("part-{part}.parquet"));
        tokio::task::spawn_blocking(move || {
            write_part(&path, scale, part)
                .with_context(|| format!("cannot write {}", path.display()))
        })
    });
    let (mut rows, mut bytes) = (0, 0);
    for written in futures::future::try_join_all(writers).await? {
        let written = written?;
        (rows, bytes) = (rows + written.0, bytes + written.1);
    }
    Ok(writeln!(
        io::stdout(),
        "   {rows} rows in {FILES} files, {}",
        format_size(bytes)
    )?)
}

/// Returns the file's rows and bytes.
fn write_part(path: &Path, scale: f64, part: i32) -> Result<(i64, u64)> {
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_max_row_group_row_count(Some(ROW_GROUP_ROWS));
    let schema = LineItemArrow::schema_ref();
    let mut writer = ArrowWriter::try_new(File::create(path)?, schema, Some(properties.build()))?;
    for batch in LineItemArrow::new(LineItemGenerator::new(scale, part, FILES)) {
        writer.write(&batch?)?;
    }
    Ok((
        writer.close()?.file_metadata().num_rows(),
        path.metadata()?.len(),
    ))
}

async fn show(engine: &Engine, out: &mut dyn Write) -> Result<()> {
    writeln!(
        out,
        "\n2. A query, cold, from the Parquet files\n\n{QUERY};\n"
    )?;
    statement::print(engine, QUERY, Format::Table.into(), out).await?;
    let (cold_answer, cold) = time(engine).await?;
    writeln!(out, "   cold: {cold:.1?}, the best of {RUNS} runs")?;

    writeln!(out, "\n3. CACHE TABLE lineitem;\n")?;
    statement::print(engine, "CACHE TABLE lineitem", Format::Table.into(), out).await?;

    writeln!(out, "\n4. The same query, warm, from memory-mapped chunks")?;
    let (warm_answer, warm) = time(engine).await?;
    ensure!(
        warm_answer == cold_answer,
        "the warm answer differs from the cold one"
    );
    let ratio = cold.as_secs_f64() / warm.as_secs_f64();
    writeln!(
        out,
        "   warm: {warm:.1?}, {ratio:.1} times as fast, with the same answer"
    )?;

    writeln!(out, "\n5. Its plan, from EXPLAIN ANALYZE\n")?;
    let plan = collect(engine, &format!("EXPLAIN ANALYZE {QUERY}")).await?;
    let plan = cast(
        plan.columns().last().context("the plan is empty")?,
        &DataType::Utf8,
    )?;
    for line in plan
        .as_string::<i32>()
        .iter()
        .flatten()
        .flat_map(str::lines)
    {
        writeln!(out, "   {}", abridge(line))?;
    }
    Ok(writeln!(
        out,
        "\nNow your own files: hangar sql --table t=PATH"
    )?)
}

/// An operator's name, and those of its counters that tell where its rows came from.
fn abridge(line: &str) -> String {
    let (operator, metrics) = line.split_once("metrics=[").unwrap_or((line, ""));
    let name = operator.split([':', ',']).next().unwrap_or(operator);
    let telling = |metric: &&str| {
        ["output_rows=", "chunks_", "origin_bytes="]
            .iter()
            .any(|it| metric.starts_with(it))
    };
    let metrics: Vec<_> = metrics
        .trim_end_matches(']')
        .split(", ")
        .filter(telling)
        .collect();
    format!("{name}  {}", metrics.join(" "))
}

async fn time(engine: &Engine) -> Result<(RecordBatch, Duration)> {
    let mut runs = Vec::new();
    for _ in 0..RUNS {
        let started = Instant::now();
        runs.push((collect(engine, QUERY).await?, started.elapsed()));
    }
    runs.into_iter()
        .min_by_key(|run| run.1)
        .context("nothing ran")
}

async fn collect(engine: &Engine, statement: &str) -> Result<RecordBatch> {
    let answer = engine.sql(statement).await?;
    let batches: Vec<_> = answer.batches.try_collect().await?;
    Ok(concat_batches(&answer.schema, &batches)?)
}
