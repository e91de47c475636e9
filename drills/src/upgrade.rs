//! Replaces an earlier release with this one: on a lone node, and on three nodes under load.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use hangar_testkit::{EtcdServer, Serve, answers};
use tempfile::TempDir;

use crate::fleet::{Fleet, NODES, persist};
use crate::lake::{self, Lake, TABLES};
use crate::load::Load;
use crate::warehouse::{Data, Warehouse};
use crate::whole;

const BUDGET: u64 = 256 << 20;
const REPLICAS: [usize; 2] = [1, 2];
const VIEW: &str = "CREATE VIEW lands AS SELECT n_name FROM nation WHERE n_regionkey = 1";
/// All that was stored, as users see it.
const STORED: [&str; 4] = [
    "SELECT table_name, location FROM hangar.tables",
    "SELECT * FROM lands",
    "SELECT table_name, file, row_group FROM hangar.plan",
    "SELECT table_name, file, file_version, row_group, column_name, bytes FROM hangar.chunks",
];

#[derive(clap::Args)]
pub struct Args {
    /// The `hangar` of the earlier release
    old: PathBuf,
    /// The answers to check before the first node is replaced, and after each
    #[arg(long, default_value_t = 300)]
    queries: usize,
    #[command(flatten)]
    data: Data,
    #[command(flatten)]
    size: lake::Size,
}

pub async fn run(hangar: &Path, args: &Args) -> Result<()> {
    let warehouse = Warehouse::prepare(&args.old, &args.data).await?;
    let (etcd, state) = (EtcdServer::start(), TempDir::new()?);
    println!("What the old release stored, opened by the new:");
    println!("control   chunks kept  origin data bytes");
    for (control, flag) in [
        (
            "embedded",
            format!("--state-dir={}", state.path().display()),
        ),
        ("etcd", format!("--etcd={}", etcd.url())),
    ] {
        let reopened = reopen(hangar, &warehouse, flag).await;
        let (chunks, bytes) = reopened.context(control)?;
        println!("{control:<9} {chunks:>11} {bytes:>18}");
        ensure!(bytes == 0.0, "the new release read the origin");
    }
    roll(hangar, args).await
}

/// Returns the chunks that the new release holds, and the bytes that it read to answer TPC-H.
async fn reopen(hangar: &Path, warehouse: &Warehouse, control: String) -> Result<(f64, f64)> {
    let flags = [&control, "--fill=planned", "--heat-interval=off"];
    let mut node = warehouse.launch().flags(&flags).start()?;
    let client = node.client();
    warehouse.cache(&client).await?;
    client.try_sql(VIEW).await?;
    let mut stored = Vec::new();
    for sql in STORED {
        stored.push((sql, client.try_sql(sql).await?));
    }

    replace(&mut node, hangar).await?;
    warehouse.check(&client, 0..22).await?;
    for (sql, before) in &stored {
        answers::compare(sql, before, &client.try_sql(sql).await?).context(*sql)?;
    }
    // It returns once the node has compared its segments with the plan.
    warehouse.cache(&client).await?;
    let bytes = node.metric("hangar_origin_bytes_total{part=\"data\"}");
    Ok((node.metric("hangar_cache_chunks{"), bytes))
}

async fn replace(node: &mut Serve, hangar: &Path) -> Result<()> {
    let ending = node.terminate().await;
    ensure!(ending.success(), "the old release stopped with {ending}");
    node.restart_as(hangar)
}

async fn roll(hangar: &Path, args: &Args) -> Result<()> {
    let mut fleet = Fleet::start(&args.old, Lake::create(args.size)?, BUDGET).await?;
    for (table, replicas) in TABLES.into_iter().zip(REPLICAS) {
        let cache = format!("CACHE TABLE {table} OPTIONS ('replicas' = '{replicas}')");
        fleet.command(&cache).await?;
    }
    let load = Load::start(&fleet.lake, &fleet.rotation, 1);
    let outcome = replace_in_turn(hangar, &mut fleet, &load, args.queries).await;
    let tally = load.finish().await;
    tally.print();
    tally.verdict()?;
    fleet.check_health().and(outcome)
}

async fn replace_in_turn(
    hangar: &Path,
    fleet: &mut Fleet,
    load: &Load,
    queries: usize,
) -> Result<()> {
    println!("A rolling upgrade:");
    for replaced in 0..=NODES {
        let whole = persist(async || whole::check(fleet, REPLICAS).await).await;
        whole.context("the cache did not become whole")?;
        let (before, failures) = (load.checked(), load.failures());
        while load.checked() < before + queries {
            ensure!(!load.has_broken(), "an answer was wrong, or a query hung");
            // A query that was on the stopped node has failed by the time the cache is whole.
            ensure!(
                load.failures() == failures,
                "a query failed with every node up"
            );
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        let checked = load.checked() - before;
        println!("{replaced} of {NODES} nodes replaced: {checked} answers right, and none failed.");
        if let Some(node) = fleet.nodes.get_mut(replaced) {
            fleet.rotation.set(replaced, false);
            replace(&mut node.serve, hangar).await?;
            fleet.rotation.set(replaced, true);
        }
    }
    Ok(())
}
