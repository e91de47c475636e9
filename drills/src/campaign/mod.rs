//! Rounds of up to three faults at once, on a cluster under checked load.

mod faults;
mod schedule;
mod segments;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, ensure};
use rand::SeedableRng;
use rand::rngs::StdRng;

use self::faults::{Fault, Stage};
use self::schedule::Round;
use crate::fleet::{Fleet, persist};
use crate::lake::{self, Lake, TABLES};
use crate::load::Load;
use crate::{quantile, whole};

#[derive(clap::Args)]
pub struct Args {
    /// Decides the faults, their order and the queries, but not how they interleave
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// It goes on until this many faults have landed...
    #[arg(long, default_value_t = 200)]
    faults: usize,
    /// ...and this many answers have been checked
    #[arg(long, default_value_t = 10_000)]
    queries: usize,
    /// It fails if that takes longer than this
    #[arg(long, default_value = "45m", value_parser = humantime::parse_duration)]
    time_limit: Duration,
    /// Each node's budget, which must hold a replica of both tables
    #[arg(long, default_value = "64MiB", value_parser = crate::size)]
    memory: u64,
    /// Where to write the nodes' logs
    #[arg(long)]
    logs: Option<PathBuf>,
    #[command(flatten)]
    size: lake::Size,
}

#[derive(Default)]
struct Record {
    landed: BTreeMap<Fault, usize>,
    /// From the end of a round's faults until the cache was whole.
    recoveries: Vec<Duration>,
}

impl Record {
    fn faults(&self) -> usize {
        self.landed.values().sum()
    }

    fn print(&self) {
        println!("{} faults: {:?}", self.faults(), self.landed);
        let [median, tail, most] = [0.5, 0.9, 1.0].map(|it| quantile(self.recoveries.clone(), it));
        println!(
            "Time to a whole cache, in {} recoveries: median {median:.1?}, 90th percentile \
             {tail:.1?}, most {most:.1?}.",
            self.recoveries.len()
        );
    }
}

pub async fn run(hangar: &Path, args: &Args) -> Result<()> {
    let mut stage = Stage {
        fleet: Fleet::start(hangar, Lake::create(args.size)?, args.memory).await?,
        replicas: [1, 2],
        rng: StdRng::seed_from_u64(args.seed),
    };
    for table in 0..TABLES.len() {
        stage.cache(table).await?;
    }
    recover(&mut stage).await?;

    let (start, mut record) = (Instant::now(), Record::default());
    let load = Load::start(&stage.fleet.lake, &stage.fleet.rotation, args.seed);
    let outcome = play(&mut stage, &load, &mut record, args).await;
    let tally = load.finish().await;
    if let Some(folder) = &args.logs {
        stage.fleet.save_logs(folder)?;
    }
    println!("Seed {}, {:.0?}.", args.seed, start.elapsed());
    record.print();
    tally.print();
    tally.verdict()?;
    stage.fleet.check_health().and(outcome)?;
    println!("No node crashed or panicked.");
    Ok(())
}

async fn play(stage: &mut Stage, load: &Load, record: &mut Record, args: &Args) -> Result<()> {
    let start = Instant::now();
    for round in schedule::rounds(StdRng::seed_from_u64(args.seed)) {
        let now = humantime::format_rfc3339_millis(SystemTime::now());
        eprintln!("{now} {} faults so far: {round:?}", record.faults());
        strike(stage, &round, record).await?;
        let is_last = record.faults() >= args.faults && load.checked() >= args.queries;
        if round.awaits_recovery || is_last {
            let time = recover(stage).await?;
            eprintln!("    whole after {time:.1?}");
            record.recoveries.push(time);
        }
        if is_last || load.has_broken() {
            break;
        }
        ensure!(start.elapsed() < args.time_limit, "--time-limit has passed");
    }
    Ok(())
}

async fn strike(stage: &mut Stage, round: &Round, record: &mut Record) -> Result<()> {
    stage.rng = StdRng::seed_from_u64(round.seed);
    let mut nodes = round.nodes;
    if round.faults[0] == Fault::KillCoordinatorInPlanChange {
        let coordinator = stage.coordinator().await?;
        nodes.sort_by_key(|&node| node != coordinator);
    }
    let aimed: Vec<_> = round.faults.iter().copied().zip(nodes).collect();
    for &(fault, node) in &aimed {
        let landed = stage.begin(fault, node).await;
        if landed.with_context(|| format!("{fault:?} on n{node}"))? {
            *record.landed.entry(fault).or_default() += 1;
        }
    }
    tokio::time::sleep(round.hold).await;
    for &(fault, node) in aimed.iter().rev() {
        stage.end(fault, node)?;
    }
    stage.fleet.check_health()
}

async fn recover(stage: &mut Stage) -> Result<Duration> {
    let start = Instant::now();
    let whole = persist(async || whole::check(&stage.fleet, stage.replicas).await).await;
    let time = start.elapsed();
    stage.fleet.check_health()?;
    whole.context("the cache did not become whole")?;
    Ok(time)
}
