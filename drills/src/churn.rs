//! Caches, uncaches, overwrites and queries more than fits, and watches what each node holds.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use hangar_testkit::process;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::fleet::{Fleet, NODES};
use crate::lake::{self, Lake, TABLES};
use crate::load::Load;
use crate::quantile;

/// Pools and caches are still filling in a shorter run, so only its answers and budgets count.
const SHORTEST_TO_LEVEL: Duration = Duration::from_secs(300);

/// A resource, its unit, and how much it may grow from the middle third of the run to the last.
struct Gauge {
    name: &'static str,
    read: fn(u32) -> Option<u64>,
    unit: u64,
    slack: u64,
}

/// Each may grow by a tenth, or by its slack if that is more.
const GAUGES: [Gauge; 4] = [
    Gauge {
        name: "memory, MiB",
        read: process::anonymous_bytes,
        unit: 1 << 20,
        slack: 16,
    },
    Gauge {
        name: "descriptors",
        read: process::open_files,
        unit: 1,
        // Connections to S3 come in bursts, and stay open until they have been idle for 90 s.
        slack: 24,
    },
    Gauge {
        name: "mappings",
        read: process::mappings,
        unit: 1,
        slack: 32,
    },
    Gauge {
        name: "threads",
        read: process::threads,
        unit: 1,
        slack: 8,
    },
];

#[derive(clap::Args)]
pub struct Args {
    /// Decides the statements and the queries
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How long it runs
    #[arg(long, default_value = "10m", value_parser = humantime::parse_duration)]
    time: Duration,
    /// Each node's budget. The three together should hold less than the tables
    #[arg(long, default_value = "6MiB", value_parser = crate::size)]
    memory: u64,
    /// Where to write the nodes' logs
    #[arg(long)]
    logs: Option<PathBuf>,
    #[command(flatten)]
    size: lake::Size,
}

#[derive(Default)]
struct Readings {
    /// For each gauge, its readings in order.
    gauges: [Vec<u64>; GAUGES.len()],
    /// The most that the node's segments took of its filesystem.
    fullest: u64,
}

pub async fn run(hangar: &Path, args: &Args) -> Result<()> {
    let mut fleet = Fleet::start(hangar, Lake::create(args.size)?, args.memory).await?;
    let end = Instant::now() + args.time;
    // With nothing cached yet, this is the lock file.
    let empty = fleet.nodes[0].disk.used_bytes()?;
    let load = Load::start(&fleet.lake, &fleet.rotation, args.seed);
    let (changes, readings) = std::thread::scope(|scope| {
        let watcher = scope.spawn(|| watch(&fleet, end, empty));
        let changes = tokio::task::block_in_place(|| {
            tokio::runtime::Handle::current().block_on(churn(&fleet, args.seed, end))
        });
        (changes, watcher.join().expect("the watcher does not panic"))
    });
    let tally = load.finish().await;
    if let Some(folder) = &args.logs {
        fleet.save_logs(folder)?;
    }
    tally.print();
    fleet.check_health()?;
    println!("{} changes in {:?}.", changes?, args.time);
    let grown = report(&readings?, args.memory)?;
    tally.verdict()?;
    if args.time < SHORTEST_TO_LEVEL {
        println!("The run was too short to say whether these level off.");
        return Ok(());
    }
    ensure!(grown.is_empty(), "still growing: {}", grown.join("; "));
    Ok(())
}

/// Returns how many changes it made.
async fn churn(fleet: &Fleet, seed: u64, end: Instant) -> Result<usize> {
    let (mut rng, mut changes) = (StdRng::seed_from_u64(seed), 0);
    while Instant::now() < end {
        let table = rng.random_range(0..TABLES.len());
        let (name, number) = (TABLES[table], rng.random_range(1..8));
        let statements = match rng.random_range(0..8) {
            0 => vec![format!("CACHE TABLE {name}")],
            1 => vec![format!(
                "CACHE LAZY TABLE {name} OPTIONS ('replicas' = '2')"
            )],
            2 => vec![format!(
                "CACHE SELECT a, kind FROM {name} WHERE part > {number}"
            )],
            3 | 4 => vec![format!("UNCACHE TABLE {name}")],
            5 => vec![format!("REFRESH TABLE {name}")],
            6 => {
                // A new name each time, so that whatever is kept by name would pile up.
                let passing = format!("passing_{changes}");
                fleet.define(&passing, &fleet.lake.location(table)).await?;
                vec![
                    format!("CACHE SELECT id, note FROM {passing}"),
                    format!("SELECT max(note) FROM {passing} WHERE kind = {number}"),
                    format!("DROP TABLE {passing}"),
                ]
            }
            _ => {
                fleet.lake.overwrite(&mut rng)?;
                Vec::new()
            }
        };
        let client = fleet.client();
        for sql in statements {
            client.try_sql(&sql).await.context(sql)?;
        }
        changes += 1;
        tokio::time::sleep(Duration::from_millis(rng.random_range(0..400))).await;
    }
    Ok(changes)
}

/// Reads the filesystems every 2 ms or so, and the gauges every hundredth time.
fn watch(fleet: &Fleet, end: Instant, empty: u64) -> Result<[Readings; NODES]> {
    let mut readings = <[Readings; NODES]>::default();
    for turn in (0..).take_while(|_| Instant::now() < end) {
        for (node, readings) in fleet.nodes.iter().zip(&mut readings) {
            readings.fullest = readings.fullest.max(node.disk.used_bytes()? - empty);
            if turn % 100 == 0 {
                for (gauge, series) in GAUGES.iter().zip(&mut readings.gauges) {
                    let reading = (gauge.read)(node.serve.id()).context("a node has ended")?;
                    series.push(reading / gauge.unit);
                }
            }
        }
        std::thread::sleep(Duration::from_millis(2));
    }
    Ok(readings)
}

/// Prints the readings, and returns the gauges that have not levelled off.
fn report(readings: &[Readings], budget: u64) -> Result<Vec<String>> {
    let mut grown = Vec::new();
    println!("The median in each third of the run, and the most:");
    for (node, readings) in readings.iter().enumerate() {
        for (gauge, series) in GAUGES.iter().zip(&readings.gauges) {
            let third = series.len() / 3;
            let median = |part: usize| quantile(series[part * third..][..third].to_vec(), 0.5);
            let ([first, middle, last], name) = ([0, 1, 2].map(median), gauge.name);
            let most = quantile(series.clone(), 1.0);
            println!("  n{node} {name:<12} {first:>6} {middle:>6} {last:>6} {most:>8}");
            if last > middle + gauge.slack.max(middle / 10) {
                grown.push(format!("n{node} {name}"));
            }
        }
        let fullest = readings.fullest;
        println!("  n{node} segments took at most {fullest} bytes, of a budget of {budget}");
        ensure!(fullest <= budget, "n{node} passed its budget");
        ensure!(
            fullest > budget / 10 * 9,
            "n{node} never filled: lower --memory"
        );
    }
    Ok(grown)
}
