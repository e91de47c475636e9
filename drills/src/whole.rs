//! What it means for the cache to be whole.

use anyhow::{Context, Result, ensure};
use hangar_testkit::Client;
use hangar_testkit::answers::{Cell, rows};

use crate::fleet::{Fleet, NODES};
use crate::lake::{COLUMNS, TABLES};

/// Fails with what is missing, unless every node is ready, every planned chunk is where the plan
/// says, and a scan of every column reads nothing from the origin.
pub async fn check(fleet: &Fleet, replicas: [usize; 2]) -> Result<()> {
    let client = fleet.client();
    let status = client.status().await?;
    ensure!(status["outage"].is_null(), "{}", status["outage"]);
    let list = |key: &str| status[key].as_array().context("no such list in the status");
    let ready = list("nodes")?.iter().filter(|it| it["status"] == "ready");
    ensure!(ready.count() == NODES, "not all ready: {}", status["nodes"]);
    for (table, name) in TABLES.into_iter().enumerate() {
        let splits = fleet.lake.splits(table) * replicas[table];
        let built = list("tables")?.iter().find(|it| it["name"] == name);
        ensure!(
            built.is_some_and(|it| it["splits"] == splits && it["built"] == splits),
            "{name} should have {splits} splits: {status}"
        );
        let held = format!(
            "SELECT count(*) FROM hangar.plan p JOIN hangar.chunks \
             USING (node, table_name, file, row_group) WHERE p.table_name = '{name}'"
        );
        let held = cells(&client, &held).await?;
        let chunks = Cell::Exact((splits * COLUMNS).to_string());
        ensure!(held == [chunks], "{name} has {held:?} planned chunks");
        let scan = format!(
            "EXPLAIN ANALYZE SELECT sum(part + generation + id + a % 2 + kind + price), max(note) \
             FROM {name}"
        );
        let plan = format!("{:?}", cells(&client, &scan).await?);
        ensure!(plan.contains("chunks_origin=0"), "not all cached: {plan}");
    }
    Ok(())
}

async fn cells(client: &Client, sql: &str) -> Result<Vec<Cell>> {
    Ok(rows(&client.run(sql).await?)?.concat())
}
