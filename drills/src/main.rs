//! Drills: real `hangar serve` processes and a real etcd on loopback, under checked load. They
//! see a node only as its operator does. `docs/drills.md` describes each.

mod campaign;
mod churn;
mod fleet;
mod lake;
mod load;
mod restart;
mod small_disk;
mod tmpfs;
mod upgrade;
mod warehouse;
mod whole;

use std::path::PathBuf;

use anyhow::Result;
use clap::{Parser, Subcommand};

/// Runs a drill, prints its figures, and fails if a promise was broken
#[derive(Parser)]
struct Args {
    /// The server to run [default: the `hangar` beside this program]
    #[arg(long, env = "HANGAR_BIN", global = true)]
    hangar: Option<PathBuf>,
    #[command(subcommand)]
    drill: Drill,
}

#[derive(Subcommand)]
enum Drill {
    /// A seeded mix of faults on three nodes
    Campaign(campaign::Args),
    /// Caching, uncaching and querying, to see that a node's resources level off
    Churn(churn::Args),
    /// TPC-H on a node whose cache filesystem is smaller than its budget
    SmallDisk(small_disk::Args),
    /// How soon a restarted node serves TPC-H from its own segments
    Restart(restart::Args),
    /// From an earlier release to this one: what it stored opens, and three nodes go on answering
    Upgrade(upgrade::Args),
}

fn main() -> Result<()> {
    let args = Args::parse();
    tmpfs::enter_namespace()?;
    let beside = || std::env::current_exe().map(|it| it.with_file_name("hangar"));
    let hangar = &args.hangar.map_or_else(beside, Ok)?;
    tokio::runtime::Runtime::new()?.block_on(async {
        match &args.drill {
            Drill::Campaign(args) => campaign::run(hangar, args).await,
            Drill::Churn(args) => churn::run(hangar, args).await,
            Drill::SmallDisk(args) => small_disk::run(hangar, args).await,
            Drill::Upgrade(args) => upgrade::run(hangar, args).await,
            Drill::Restart(args) => restart::run(hangar, args).await,
        }
    })
}

fn size(text: &str) -> Result<u64> {
    Ok(hangar_planner::parse_size(text)?)
}

/// The value that this share of the sorted values does not exceed.
fn quantile<T: Copy + Default + Ord>(values: impl IntoIterator<Item = T>, share: f64) -> T {
    let mut values: Vec<T> = values.into_iter().collect();
    values.sort_unstable();
    let rank = (values.len() as f64 * share).ceil() as usize;
    values.get(rank.max(1) - 1).copied().unwrap_or_default()
}
