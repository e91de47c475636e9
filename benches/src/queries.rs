//! Runs suites of queries on every chosen engine.

use anyhow::{Context, Result, ensure};
use hangar_testkit::answers::{Rows, compare_answers};
use hangar_testkit::tpch::{self, Query};

use crate::args::{Args, Suite, name_of};
use crate::data::Data;
use crate::engines::{Engine, Engines};
use crate::process::cores;
use crate::report::{figure, geometric_mean, median, millis, print_table};

pub async fn run(args: &Args) -> Result<()> {
    let suites = chosen_queries(args)?;
    let data = Data::prepare(args, tables_read(&suites))?;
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
    let mut engines = Engines::load(args, &data).await?;
    for (suite, queries) in &suites {
        let mut medians = Vec::new();
        for query in queries {
            medians.push(measure(&mut engines.all, query, args.repeats.into()).await?);
            explain(args, &engines.all, query).await?;
        }
        print_suite(*suite, queries, &engines.all, &medians);
    }
    println!();
    match engines.all.len() {
        1 => println!("One engine ran, so its answers were checked only against each other."),
        count => println!("The answers of all {count} engines agree."),
    }
    engines.finish().await
}

pub fn tables_read(suites: &[(Suite, Vec<Query>)]) -> Vec<&'static str> {
    let is_read = |table: &&str| {
        let mut words = suites
            .iter()
            .flat_map(|(_, queries)| queries)
            .flat_map(|query| query.sql.split([' ', ',', ')']));
        words.any(|word| word == *table)
    };
    tpch::TABLES.into_iter().filter(is_read).collect()
}

pub fn chosen_queries(args: &Args) -> Result<Vec<(Suite, Vec<Query>)>> {
    let is_named = |query: &Query, name: &str| {
        query.name == name || query.name.starts_with(&format!("{name}_"))
    };
    let mut suites = Vec::new();
    for suite in args.chosen_suites() {
        let mut queries = match suite {
            Suite::Tpch => tpch::queries_at(args.scale),
            Suite::Scan => tpch::scan_queries(),
        };
        queries.retain(|query| {
            args.queries.is_empty() || args.queries.iter().any(|name| is_named(query, name))
        });
        suites.extend((!queries.is_empty()).then_some((suite, queries)));
    }
    for name in &args.queries {
        let exists = suites
            .iter()
            .flat_map(|(_, queries)| queries)
            .any(|query| is_named(query, name));
        ensure!(
            exists,
            "the chosen suites have no query '{name}'; names run from q1 to q22 and s1 to s8"
        );
    }
    Ok(suites)
}

/// Each engine's median in milliseconds. Every answer is checked, in timed runs too.
async fn measure(engines: &mut [Engine], query: &Query, repeats: usize) -> Result<Vec<f64>> {
    let mut samples = vec![Vec::new(); engines.len()];
    let mut reference: Option<(String, Rows)> = None;
    for round in 0..=repeats {
        // Each round starts one engine later, so that none always runs first.
        for index in (0..engines.len())
            .map(|turn| (turn + round) % samples.len())
            .collect::<Vec<_>>()
        {
            let name = engines[index].name();
            let (time, rows) = (engines[index].run(&query.sql).await)
                .with_context(|| format!("{name} failed {}", query.name))?;
            let (first, expected) = reference.get_or_insert_with(|| (name.clone(), rows.clone()));
            compare_answers(&query.sql, expected.clone(), rows)
                .with_context(|| format!("{name} disagrees with {first} on {}", query.name))?;
            if round > 0 {
                samples[index].push(millis(time));
            }
        }
    }
    let medians: Vec<f64> = samples.into_iter().map(median).collect();
    eprintln!(
        "{}: {} ms",
        query.name,
        medians
            .iter()
            .map(|time| figure(*time))
            .collect::<Vec<_>>()
            .join(", ")
    );
    Ok(medians)
}

async fn explain(args: &Args, engines: &[Engine], query: &Query) -> Result<()> {
    for engine in engines
        .iter()
        .filter(|engine| args.explain_all || (args.explain && engine.is_hangar()))
    {
        if let Some(plan) = engine.explain_analyze(&query.sql).await? {
            println!("\n{} on {}:\n{plan}", query.name, engine.name());
        }
    }
    Ok(())
}

fn print_suite(suite: Suite, queries: &[Query], engines: &[Engine], medians: &[Vec<f64>]) {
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
    print_table(&rows);
}
