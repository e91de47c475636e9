//! Clusters of real processes.

mod answers;
mod faults;
mod heat;
mod peers;
mod script;

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::Int64Type;
use hangar_cluster::ClusterState;
use hangar_testkit::answers::{Cell, rows};
use hangar_testkit::write_parquet;
use tempfile::TempDir;

use crate::harness::{Client, Cluster, Serve, noise};

const SPLITS: usize = 48;
const GROUP_ROWS: usize = 4_000;
const COLUMNS: usize = 5;

/// It reads every row of every column, so a lost or repeated split shows.
const CHECKSUM: &str =
    "SELECT count(*), sum(id), sum(a % 1000), sum(b % 1000), sum(c % 1000), sum(d % 1000) FROM t";

const ORIGIN_BYTES: &str = "hangar_origin_bytes_total{part=\"data\"}";

/// A cluster with a table `t` of about 6 MB, not yet cached.
async fn with_table(nodes: usize, flags: &[&str]) -> (Cluster, TempDir) {
    let data = TempDir::new().unwrap();
    let rows = SPLITS * GROUP_ROWS / 4;
    for file in 0..4 {
        let path = data.path().join(format!("{file}.parquet"));
        write_parquet(path, &noise((file * rows) as i64, rows), GROUP_ROWS).unwrap();
    }
    let table = format!("--table=t={}", data.path().display());
    (
        Cluster::start(nodes, &[flags, &[&table]].concat()).await,
        data,
    )
}

fn sum_of(table: &RecordBatch, column: usize, modulus: i64) -> i64 {
    let values = table.column(column).as_primitive::<Int64Type>().values();
    values.iter().map(|value| value % modulus).sum()
}

/// Runs [`CHECKSUM`], and panics if the answer is not the one worked out without Hangar.
async fn check(client: &Client) -> anyhow::Result<()> {
    static EXPECTED: LazyLock<Vec<Cell>> = LazyLock::new(|| {
        let table = noise(0, SPLITS * GROUP_ROWS);
        let sums = (1..COLUMNS).map(|column| sum_of(&table, column, 1000));
        let row = [table.num_rows() as i64, sum_of(&table, 0, i64::MAX)]
            .into_iter()
            .chain(sums);
        row.map(|value| Cell::Exact(value.to_string())).collect()
    });
    assert_eq!(rows(&client.try_sql(CHECKSUM).await?)?, [&EXPECTED[..]]);
    Ok(())
}

fn total<'a>(nodes: impl IntoIterator<Item = &'a Serve>, metric: &str) -> f64 {
    nodes.into_iter().map(|node| node.metric(metric)).sum()
}

/// Each split with its holder.
fn placement(state: Arc<ClusterState>) -> BTreeSet<(String, u32, String)> {
    let assignments = state.plan.assignments().iter();
    assignments
        .map(|it| (it.file.to_string(), it.row_group, it.node.to_string()))
        .collect()
}

/// Checks that the nodes really hold each chunk of `t` so many times, and no more.
async fn assert_held(client: &Client, replicas: usize) {
    let sql = format!(
        "SELECT count(*) FROM (SELECT 1 FROM hangar.chunks GROUP BY file, row_group, column_name \
         HAVING count(*) = {replicas} AND count(DISTINCT node) = {replicas})"
    );
    assert_eq!(client.number(&sql).await as usize, SPLITS * COLUMNS);
}
