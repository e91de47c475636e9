//! Restarts a node that holds TPC-H, and times its first answer.

use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use hangar_testkit::EtcdServer;
use tempfile::TempDir;

use crate::tmpfs::Tmpfs;
use crate::warehouse::{Data, Warehouse};

const BUDGET: u64 = 8 << 30;

#[derive(clap::Args)]
pub struct Args {
    /// How many times each way of stopping is tried
    #[arg(long, default_value_t = 3)]
    repeats: usize,
    #[command(flatten)]
    data: Data,
}

pub async fn run(hangar: &Path, args: &Args) -> Result<()> {
    let warehouse = Warehouse::prepare(hangar, &args.data).await?;
    let (etcd, state) = (EtcdServer::start(), TempDir::new()?);
    let control_planes = [
        (
            "embedded",
            format!("--state-dir={}", state.path().display()),
        ),
        ("etcd", format!("--etcd={}", etcd.url())),
    ];
    println!("From the start of the process, until:");
    println!("control   signal   listening  Q1 checked  all 22 checked  origin data bytes");
    for (control, flag) in control_planes {
        let disk = Tmpfs::mount(BUDGET)?;
        let launch = warehouse.launch().flags(&[flag]);
        let mut node = launch.cache_dir(disk.cache_dir()).start()?;
        let client = node.client();
        warehouse.cache(&client).await?;
        for signal in ["SIGTERM", "SIGKILL"].repeat(args.repeats) {
            if signal == "SIGTERM" {
                ensure!(node.terminate().await.success(), "the node failed to stop");
            }
            node.kill();
            let start = Instant::now();
            node.restart();
            let listening = start.elapsed();
            warehouse.check(&client, 0..1).await?;
            let first = start.elapsed();
            warehouse.check(&client, 1..22).await?;
            let all = start.elapsed();
            // It returns once the node has compared its segments with the plan.
            warehouse.cache(&client).await?;
            let bytes = node.metric("hangar_origin_bytes_total{part=\"data\"}");
            println!(
                "{control:<9} {signal} {listening:>11.0?} {first:>11.0?} {all:>15.2?} {bytes:>18}"
            );
            ensure!(bytes == 0.0, "the node read the origin:\n{}", node.log());
        }
    }
    Ok(())
}
