//! A cache filesystem that is smaller than the budget, as `/dev/shm` is in a container.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::tmpfs::Tmpfs;
use crate::warehouse::{Data, Warehouse};

const EXPLANATIONS: [&str; 2] = ["less room than its budget", "chunks are not being cached"];

#[derive(clap::Args)]
pub struct Args {
    /// The size of the filesystem, which must be less than the cached tables
    #[arg(long, default_value = "64MB", value_parser = crate::size)]
    filesystem: u64,
    #[command(flatten)]
    data: Data,
}

pub async fn run(hangar: &Path, args: &Args) -> Result<()> {
    let warehouse = Warehouse::prepare(hangar, &args.data).await?;
    let disk = Tmpfs::mount(args.filesystem)?;
    let launch = warehouse.launch().flags(&["--memory=1GiB"]);
    let mut node = launch.cache_dir(disk.cache_dir()).start()?;
    warehouse.check(&node.client(), 0..22).await?;
    warehouse.cache(&node.client()).await?;
    warehouse.check(&node.client(), 0..22).await?;

    let (used, size) = (disk.used_bytes()?, args.filesystem);
    println!("All 22 queries were right, before and after CACHE TABLE.");
    println!("The cache took {used} of the filesystem's {size} bytes, under a budget of 1 GiB.");
    ensure!(used > size / 2, "the room that there is went unused");
    let log = node.log();
    for words in EXPLANATIONS {
        let line = log.lines().find(|line| line.contains(words));
        println!(
            "{}",
            line.with_context(|| format!("no {words:?} in:\n{log}"))?
        );
    }
    let ending = node.terminate().await;
    ensure!(ending.success(), "the node ended with {ending}");
    Ok(())
}
