//! Runs suites of queries on every chosen engine.

use anyhow::{Context, Result, ensure};
use hangar_testkit::answers::{Rows, compare_answers, compare_sort_keys, with_ties_broken};
use hangar_testkit::tpch::Query;

use crate::args::{Args, Suite, name_of};
use crate::data::Data;
use crate::engines::{Engine, Engines};
use crate::process::{cores, with_peak_memory_of};
use crate::report::{figure, geometric_mean, mebibytes, median, millis, print_table};
use crate::suites::{self, Workload};

pub async fn run(args: &Args) -> Result<()> {
    for workload in suites::chosen(args)? {
        run_workload(args, &workload).await?;
    }
    Ok(())
}

async fn run_workload(args: &Args, workload: &Workload) -> Result<()> {
    let data = Data::prepare(args, workload.dataset, |table| workload.reads(table))?;
    println!(
        "Mode {}, scale {}, {} cores, medians of {} runs. Hangar's result cache is off. Tables: {}.",
        name_of(&args.mode),
        args.scale,
        cores(),
        args.repeats,
        data.tables.join(", ")
    );
    if data.s3.is_some() {
        println!(
            "The origin is an S3 server on loopback that adds {:?} to each request.",
            args.delay
        );
    }
    let mut engines = Engines::load(args, workload.dataset, &data).await?;
    let mut differences = Vec::new();
    for (suite, queries) in &workload.suites {
        let (mut firsts, mut medians) = (vec![0.0; engines.all.len()], Vec::new());
        for query in queries {
            let (first, median) =
                measure(args, &data, &mut engines.all, query, &mut differences).await?;
            firsts
                .iter_mut()
                .zip(first)
                .for_each(|(total, time)| *total += time);
            medians.push(median);
            explain(args, &mut engines.all, query).await?;
        }
        print_suite(*suite, queries, &engines.all, &medians, &firsts);
    }
    println!();
    print_memory(workload, &data, &mut engines.all).await?;
    match engines.all.len() {
        1 => println!("One engine ran, so its answers were checked only against each other."),
        count if differences.is_empty() => println!("The answers of all {count} engines agree."),
        _ => differences.iter().for_each(|(_, text)| println!("{text}")),
    }
    let is_fatal = differences.iter().any(|(is_fatal, _)| *is_fatal);
    engines.finish().await?;
    ensure!(!is_fatal, "some answers differ");
    Ok(())
}

/// Whether it fails the run, and what to say.
type Difference = (bool, String);

/// Each engine's first time and median in milliseconds. Every answer is checked, in timed runs too.
async fn measure(
    args: &Args,
    data: &Data,
    engines: &mut Vec<Engine>,
    query: &Query,
    differences: &mut Vec<Difference>,
) -> Result<(Vec<f64>, Vec<f64>)> {
    let mut samples = vec![Vec::new(); engines.len()];
    let mut answers = vec![Vec::new(); engines.len()];
    for round in 0..=usize::from(args.repeats) {
        // Each round starts one engine later, so that none always runs first.
        for turn in 0..engines.len() {
            let index = (turn + round) % engines.len();
            let name = engines[index].name();
            let (time, rows) = (engines[index].run(&query.sql).await)
                .with_context(|| format!("{name} failed {}", query.name))?;
            answers[index].push(rows);
            samples[index].push(millis(time));
        }
    }
    for (index, of_engine) in answers.iter().enumerate() {
        let Err(error) = check(engines, index, &query.sql, &answers[0][0], of_engine).await else {
            continue;
        };
        let (name, first) = (engines[index].name(), engines[0].name());
        let heading = format!("{name} disagrees with {first} on {}", query.name);
        let is_settled = engines[index].is_another_dialect()
            && datafusion_agrees(data, engines, &query.sql, &answers[0][0]).await?;
        differences.push(match is_settled {
            true => (
                false,
                format!("{heading}, where DataFusion agrees with {first}."),
            ),
            false => (true, format!("{heading}: {error:#}")),
        });
    }
    let firsts = samples.iter_mut().map(|times| times.remove(0)).collect();
    let medians: Vec<f64> = samples.into_iter().map(median).collect();
    let figures: Vec<_> = medians.iter().map(|time| figure(*time)).collect();
    eprintln!("{}: {} ms", query.name, figures.join(", "));
    Ok((firsts, medians))
}

/// Compares one engine's answers with that of the first. Where rows tie, each engine may pick and order
/// them as it likes. Then the sort keys must agree, and so must whole answers once the ties are broken.
async fn check(
    engines: &mut [Engine],
    index: usize,
    sql: &str,
    expected: &Rows,
    answers: &[Rows],
) -> Result<()> {
    let agrees = |rows: &Rows| compare_answers(sql, expected.clone(), rows.clone()).is_ok();
    if answers.iter().all(agrees) {
        return Ok(());
    }
    (answers.iter()).try_for_each(|rows| compare_sort_keys(sql, expected, rows))?;
    let sql = with_ties_broken(sql, expected.first().map_or(0, Vec::len))?;
    let (_, expected) = engines[0].run(&sql).await?;
    compare_answers(&sql, expected, engines[index].run(&sql).await?.1)
}

/// The other dialects differ by design: DuckDB divides decimals as floats, and ClickHouse lets `avg` wrap around.
async fn datafusion_agrees(
    data: &Data,
    engines: &mut Vec<Engine>,
    sql: &str,
    expected: &Rows,
) -> Result<bool> {
    let (mut plain, last) = (Engine::plain(data).await?, engines.len());
    let (_, rows) = plain.run(sql).await?;
    engines.push(plain);
    let agrees = check(engines, last, sql, expected, &[rows]).await.is_ok();
    engines.pop();
    Ok(agrees)
}

async fn explain(args: &Args, engines: &mut [Engine], query: &Query) -> Result<()> {
    for engine in engines
        .iter_mut()
        .filter(|engine| args.explain_all || (args.explain && engine.is_hangar()))
    {
        if let Some(plan) = engine.explain_analyze(&query.sql).await? {
            println!("\n{} on {}:\n{plan}", query.name, engine.name());
        }
    }
    Ok(())
}

/// For each engine with a process of its own, from one more run of every query, which is not timed.
async fn print_memory(workload: &Workload, data: &Data, engines: &mut [Engine]) -> Result<()> {
    for engine in engines {
        let Some((process, held)) = engine.process().zip(engine.bytes_held().await?) else {
            continue;
        };
        let all = async {
            for query in workload.queries() {
                engine.run(&query.sql).await?;
            }
            anyhow::Ok(())
        };
        let (outcome, peak) = with_peak_memory_of(process, all).await;
        outcome?;
        println!(
            "{} holds {} MiB, {:.2}× the Parquet. Its anonymous memory peaked at {} MiB.",
            engine.name(),
            figure(mebibytes(held)),
            held as f64 / data.parquet_bytes as f64,
            figure(mebibytes(peak.unwrap_or(0))),
        );
    }
    Ok(())
}

fn print_suite(
    suite: Suite,
    queries: &[Query],
    engines: &[Engine],
    medians: &[Vec<f64>],
    firsts: &[f64],
) {
    let row = |label: &str, times: &[f64]| {
        let cells = times.iter().enumerate().map(|(index, time)| match index {
            0 => figure(*time),
            _ => format!("{} ({:.2}×)", figure(*time), time / times[0]),
        });
        std::iter::once(label.to_owned())
            .chain(cells)
            .collect::<Vec<_>>()
    };
    let over_queries = |summarise: fn(&[f64]) -> f64| -> Vec<f64> {
        let times_of = |engine: usize| {
            medians
                .iter()
                .map(|times| times[engine])
                .collect::<Vec<_>>()
        };
        (0..engines.len())
            .map(|engine| summarise(&times_of(engine)))
            .collect()
    };
    let heading =
        std::iter::once(format!("{}, ms", name_of(&suite))).chain(engines.iter().map(Engine::name));
    let mut rows = vec![heading.collect()];
    rows.extend(
        queries
            .iter()
            .zip(medians)
            .map(|(query, times)| row(&query.name, times)),
    );
    rows.push(row("total", &over_queries(|times| times.iter().sum())));
    rows.push(row("geometric mean", &over_queries(geometric_mean)));
    rows.push(row("first runs", firsts));
    print_table(&rows);
    for (index, engine) in engines.iter().enumerate().skip(1) {
        let ratios = medians.iter().map(|times| times[index] / times[0]);
        let slower = ratios.clone().filter(|ratio| *ratio < 1.0).count();
        if let Some((ratio, query)) = ratios.zip(queries).min_by(|a, b| a.0.total_cmp(&b.0)) {
            let (name, all, worst) = (engine.name(), queries.len(), &query.name);
            println!("{name} is faster on {slower} of {all}. Its best is {worst}, at {ratio:.2}×.");
        }
    }
}
