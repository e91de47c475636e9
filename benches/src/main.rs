//! Benchmarks of Hangar beside its peers, interleaved in one run, with their answers checked.

mod args;
mod clicks;
mod cluster;
mod data;
mod engines;
mod process;
mod python;
mod queries;
mod report;
mod results;
mod shapes;
mod suites;

use anyhow::Result;
use args::{Args, Mode};
use clap::Parser;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() -> Result<()> {
    let args = Args::parse();
    if cfg!(debug_assertions) {
        eprintln!("warning: this is not an optimized build, so its times mean nothing");
    }
    match args.mode {
        Mode::Warm | Mode::Cold | Mode::S3 => queries::run(&args).await,
        Mode::Cluster => cluster::run(&args).await,
        Mode::Shapes => shapes::run(&args).await,
        Mode::Results => results::run(&args).await,
        Mode::Generate => data::generate(&args),
    }
}
