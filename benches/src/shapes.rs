//! Tables of awkward shapes, each at a tenth and in full, to show that cost grows with size.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use arrow::array::{ArrayRef, Int64Array, RecordBatch};
use clap::ValueEnum;
use hangar_datafusion::Session;
use hangar_origin::Origins;
use hangar_testkit::answers::{self, Cell};
use hangar_testkit::process::{mappings, open_files};
use hangar_testkit::write_parquet;

use crate::args::{Args, Shape, name_of};
use crate::engines::{Embedded, query};
use crate::report::{figure, mebibytes, median, millis, print_table};
use crate::{data, process};

struct Dimensions {
    files: usize,
    groups_per_file: usize,
    rows_per_group: usize,
    columns: usize,
}

impl Shape {
    fn full_size(self) -> usize {
        match self {
            Self::Files => 10_000,
            Self::Columns => 2_000,
            Self::Rows => 10_000_000,
            Self::Chunks => 500_000,
        }
    }

    fn dimensions(self, size: usize) -> Dimensions {
        let (files, groups_per_file, rows_per_group, columns) = match self {
            Self::Files => (size, 1, 100, 4),
            Self::Columns => (2, 2, 2_000, size),
            Self::Rows => (1, 1, size, 4),
            Self::Chunks => (size.div_ceil(500), 10, 100, 50),
        };
        Dimensions {
            files,
            groups_per_file,
            rows_per_group,
            columns,
        }
    }

    fn folder(self, args: &Args, size: usize) -> Result<PathBuf> {
        Ok(data::root(args)?.join(format!("shape-{}-{size}", name_of(&self))))
    }
}

/// Scattered, so that no statistics answer the query.
fn value(row: usize, column: usize) -> i64 {
    ((row * 7919 + column * 104_729) % 10_007) as i64
}

impl Dimensions {
    fn rows_per_file(&self) -> usize {
        self.groups_per_file * self.rows_per_group
    }

    fn write(&self, folder: PathBuf) -> Result<()> {
        if folder.exists() {
            return Ok(());
        }
        let staging =
            tempfile::tempdir_in(folder.parent().context("the data folder has no parent")?)?;
        for file in 0..self.files {
            let rows = file * self.rows_per_file()..(file + 1) * self.rows_per_file();
            let column = |column: usize| -> (String, ArrayRef) {
                (
                    format!("c{column}"),
                    Arc::new(Int64Array::from_iter_values(
                        rows.clone().map(|row| value(row, column)),
                    )),
                )
            };
            let batch = RecordBatch::try_from_iter((0..self.columns).map(column))?;
            write_parquet(
                staging.path().join(format!("{file:05}.parquet")),
                &batch,
                self.rows_per_group,
            )?;
        }
        Ok(std::fs::rename(staging.path(), folder)?)
    }

    /// A query on the first and last columns, and its answer, worked out without an engine.
    fn question(&self) -> (String, i64) {
        let last = self.columns - 1;
        let rows = (0..self.files * self.rows_per_file()).filter(|row| value(*row, 0) < 5000);
        (
            format!("SELECT sum(c{last}) FROM t WHERE c0 < 5000"),
            rows.map(|row| value(row, last)).sum(),
        )
    }
}

/// A label and its figure, where this system can give one.
type Figures = Vec<(String, Option<f64>)>;

pub async fn run(args: &Args) -> Result<()> {
    let shapes = if args.shapes.is_empty() {
        Shape::value_variants()
    } else {
        &args.shapes
    };
    if let Some(size) = args.size {
        println!(
            "{}",
            serde_json::to_string(&measure(args, shapes[0], size).await?)?
        );
        return Ok(());
    }
    println!(
        "Each size runs in a new process under ulimit -n 1024, on {} cores, with the result cache off and answers checked.",
        process::cores()
    );
    for shape in shapes {
        let sizes = [0.1, 1.0]
            .map(|part| ((shape.full_size() as f64 * args.scale * part).round() as usize).max(1));
        let (tenth, full) = (
            measure_in_child(args, *shape, sizes[0])?,
            measure_in_child(args, *shape, sizes[1])?,
        );
        let show = |value: Option<f64>| value.map_or("-".into(), figure);
        let mut rows = vec![vec![
            name_of(shape),
            sizes[0].to_string(),
            sizes[1].to_string(),
            "growth".into(),
        ]];
        for ((label, tenth), (_, full)) in tenth.into_iter().zip(full) {
            let growth = tenth
                .zip(full)
                .map(|(tenth, full)| full / tenth)
                .filter(|growth| growth.is_finite());
            rows.push(vec![label, show(tenth), show(full), show(growth)]);
        }
        print_table(&rows);
    }
    Ok(())
}

fn measure_in_child(args: &Args, shape: Shape, size: usize) -> Result<Figures> {
    shape.dimensions(size).write(shape.folder(args, size)?)?;
    let mut child = Command::new("sh");
    child
        .args(["-c", r#"ulimit -n 1024 && exec "$@""#, "sh"])
        .arg(std::env::current_exe()?);
    child
        .args(["shapes", "--shapes", &name_of(&shape), "--data"])
        .arg(data::root(args)?);
    child.args([
        format!("--size={size}"),
        format!("--repeats={}", args.repeats),
    ]);
    child.args(args.memory.map(|bytes| format!("--memory={bytes}")));
    child.args(args.disk.map(|bytes| format!("--disk={bytes}")));
    let output = child.stderr(Stdio::inherit()).output()?;
    ensure!(
        output.status.success(),
        "the {} shape failed at size {size}",
        name_of(&shape)
    );
    Ok(serde_json::from_slice(&output.stdout)?)
}

async fn measure(args: &Args, shape: Shape, size: usize) -> Result<Figures> {
    let node = Embedded::start(args, Origins::new()).await?;
    let (figures, peak) = process::with_peak_memory(steps(args, &node, shape, size)).await;
    let (mut figures, usage) = (figures?, node.usage()?);
    let held = [
        ("peak anonymous memory, MiB", peak.map(mebibytes)),
        ("cached, MiB", Some(mebibytes(usage.used_bytes()))),
        (
            "chunks",
            Some((usage.memory.chunks + usage.disk.chunks) as f64),
        ),
        (
            "mappings",
            mappings(std::process::id()).map(|count| count as f64),
        ),
        (
            "open files",
            open_files(std::process::id()).map(|count| count as f64),
        ),
    ];
    figures.extend(held.map(|(label, value)| (label.to_owned(), value)));
    node.stop().await;
    Ok(figures)
}

async fn steps(args: &Args, node: &Embedded, shape: Shape, size: usize) -> Result<Figures> {
    let (session, question) = (node.session("0s")?, shape.dimensions(size).question());
    let start = Instant::now();
    node.create("t", &shape.folder(args, size)?.to_string_lossy())
        .await?;
    let mut figures = vec![(
        "list and read footers, ms".into(),
        Some(millis(start.elapsed())),
    )];
    figures.extend(ask(args, &session, &question, "cold").await?);
    let start = Instant::now();
    node.cache(&["t"]).await?;
    figures.push(("CACHE TABLE, ms".into(), Some(millis(start.elapsed()))));
    let read_before = node.origin_data_bytes();
    figures.extend(ask(args, &session, &question, "warm").await?);
    figures.push((
        "warm origin data bytes".into(),
        Some((node.origin_data_bytes() - read_before) as f64),
    ));
    Ok(figures)
}

async fn ask(
    args: &Args,
    session: &Session,
    (sql, answer): &(String, i64),
    state: &str,
) -> Result<Figures> {
    let (mut times, busy_before) = (Vec::new(), process::processor_time());
    for _ in 0..args.repeats {
        let start = Instant::now();
        let batches = query(session, sql).await?;
        times.push(millis(start.elapsed()));
        answers::compare_rows(
            vec![vec![Cell::Exact(answer.to_string())]],
            answers::rows(&batches)?,
        )?;
    }
    // Processor time comes in ticks too coarse to divide by a shorter run.
    const SHORTEST_MILLIS: f64 = 100.0;
    let elapsed: f64 = times.iter().sum();
    let busy = process::processor_time()
        .zip(busy_before)
        .filter(|_| elapsed >= SHORTEST_MILLIS);
    Ok(vec![
        (format!("{state} query, ms"), Some(median(times))),
        (
            format!("{state} query, cores busy"),
            busy.map(|(after, before)| millis(after - before) / elapsed),
        ),
    ])
}
