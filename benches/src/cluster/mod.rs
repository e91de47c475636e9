//! One node beside three, as processes on this machine: time and network bytes per query.

mod processes;

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use arrow::datatypes::DataType;
use datafusion::prelude::SessionContext;
use futures::TryStreamExt;
use hangar_datafusion::Hangar;
use hangar_testkit::answers::{Cell, compare_rows};
use hangar_testkit::tpch::Query;

use self::processes::{Etcd, Node};
use crate::args::Args;
use crate::data::Data;
use crate::process::cores;
use crate::python::Python;
use crate::report::{figure, mebibytes, median, millis, print_table};
use crate::suites::{self, Workload};

/// Time for the last messages of a query to pass, after its rows have.
const SETTLE: Duration = Duration::from_millis(5);
const NODES: usize = 3;

pub async fn run(args: &Args) -> Result<()> {
    for workload in suites::chosen(args)? {
        run_workload(args, &workload).await?;
    }
    Ok(())
}

async fn run_workload(args: &Args, workload: &Workload) -> Result<()> {
    let data = Data::prepare(args, workload.dataset, |table| workload.reads(table))?;
    let etcd = Etcd::start().await?;
    let mut cluster = Vec::new();
    for _ in 0..NODES {
        cluster.push(Node::start(args, &data, Some(&etcd))?);
    }
    let mut single = Node::start(args, &data, None)?;
    let mut clients = [&mut single.client, &mut cluster[0].client];
    for client in &mut clients {
        for table in &data.tables {
            client.run(&format!("CACHE TABLE {table}"))?;
        }
    }

    println!(
        "Scale {}, {} cores for all processes, medians of {} runs. The result cache is off.",
        args.scale,
        cores(),
        args.repeats
    );
    let heading = [
        "query",
        "1 node, ms",
        "3 nodes, ms",
        "added, ms",
        "scanned, KiB",
        "between nodes, KiB",
        "share",
    ];
    let mut rows = vec![heading.map(String::from).to_vec()];
    for query in workload.queries() {
        rows.push(measure(&mut clients, query, args.repeats.into())?);
        if args.explain {
            let (_, plan) = clients[1].run(&format!("EXPLAIN ANALYZE {}", query.sql))?;
            for row in &plan {
                println!("\n{}:\n{}", query.name, text(row.last()));
            }
        }
    }
    print_table(&rows);
    println!("\nThe answers of one node and of three agree.");
    send_whole_table(&etcd.outsider, &data.largest).await
}

fn measure(clients: &mut [&mut Python; 2], query: &Query, repeats: usize) -> Result<Vec<String>> {
    const HITS: &str =
        "SELECT hits, bytes FROM hangar.chunks ORDER BY file, row_group, column_name";
    let (_, before) = clients[0].run(HITS)?;
    let (_, expected) = clients[0].run(&query.sql)?;
    let (_, after) = clients[0].run(HITS)?;
    let mut scanned = 0.0;
    for (_, chunk) in before
        .iter()
        .zip(&after)
        .filter(|(before, after)| before != after)
    {
        scanned += text(chunk.last()).parse::<f64>()?;
    }

    let (mut times, mut bytes) = ([Vec::new(), Vec::new()], [u64::MAX; 2]);
    for round in 0..=repeats {
        for side in [round % 2, 1 - round % 2] {
            let sent = loopback_bytes()?;
            let (time, rows) = clients[side]
                .run(&query.sql)
                .with_context(|| format!("{} failed", query.name))?;
            compare_rows(expected.clone(), rows)
                .with_context(|| format!("{} has two answers", query.name))?;
            std::thread::sleep(SETTLE);
            // The least is the run that gossip and leases added the least to.
            bytes[side] = bytes[side].min(loopback_bytes()? - sent);
            times[side].extend((round > 0).then(|| millis(time)));
        }
    }
    let [one, three] = times.map(median);
    // Both sides exchange the same with the client.
    let between = bytes[1].saturating_sub(bytes[0]) as f64;
    let share = (scanned > 0.0).then(|| format!("{:.2}%", 100.0 * between / scanned));
    Ok(vec![
        query.name.clone(),
        figure(one),
        figure(three),
        format!("{:+.1}", three - one),
        figure(scanned / 1024.0),
        figure(between / 1024.0),
        share.unwrap_or_default(),
    ])
}

fn text(cell: Option<&Cell>) -> &str {
    match cell {
        Some(Cell::Text(text)) => text,
        _ => "",
    }
}

/// Reads a table into this process, so that every chunk of it crosses the network.
async fn send_whole_table(outsider: &Hangar, table: &str) -> Result<()> {
    let context = SessionContext::new();
    outsider.attach(&context)?;
    let before = loopback_bytes()?;
    let mut batches = context.table(table).await?.execute_stream().await?;
    let mut plain = 0;
    while let Some(batch) = batches.try_next().await? {
        for column in batch.columns() {
            let is_view = *column.data_type() == DataType::Utf8View;
            let column = if is_view {
                arrow::compute::cast(column, &DataType::Utf8)?
            } else {
                column.clone()
            };
            plain += column.to_data().get_slice_memory_size()? as u64;
        }
    }
    let sent = loopback_bytes()? - before;
    ensure!(
        outsider.reads().chunks_origin == 0,
        "some of {table} was read from the origin"
    );
    println!(
        "All of {table} came from the nodes as {} MiB, for {} MiB of plain Arrow: {:.2}×.",
        figure(mebibytes(sent)),
        figure(mebibytes(plain)),
        sent as f64 / plain as f64
    );
    Ok(())
}

/// All that has crossed the loopback interface, packet headers included.
fn loopback_bytes() -> Result<u64> {
    let devices = std::fs::read_to_string("/proc/net/dev")
        .context("network bytes are counted on Linux only")?;
    let counters = devices
        .lines()
        .find_map(|line| line.trim().strip_prefix("lo:"))
        .context("there is no loopback device")?;
    Ok(counters
        .split_whitespace()
        .next()
        .unwrap_or_default()
        .parse()?)
}
