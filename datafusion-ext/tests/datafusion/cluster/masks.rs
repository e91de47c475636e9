//! No query sees a deleted row, and no chunk is used for another decoding of its file.

use std::sync::Arc;
use std::time::Duration;

use hangar_cluster::TableDef;
use hangar_datafusion::{Fill, Reuse, ScanRequest, Session, SessionOptions};

use super::harness::{Cluster, Setup, collect};
use super::ledger::{self, Ledger, Row, SPLIT_ROWS};
use super::port::ADMIN_TOKEN;

const ROWS: usize = 5 * SPLIT_ROWS;

const QUERIES: &[&str] = &[
    "SELECT count(*) FROM t",
    "SELECT count(v) FROM t",
    "SELECT min(id), max(id) FROM t",
    "SELECT min(v), max(v) FROM t",
    "SELECT count(*) FROM t WHERE v IS NULL",
    "SELECT sum(id), sum(v) FROM t WHERE id > 8000",
    // The rows in which `v` is 0 are deleted.
    "SELECT count(*) FROM t WHERE 1000 / v > 3",
    "SELECT id FROM t ORDER BY id LIMIT 3",
    "SELECT id, v FROM t ORDER BY id DESC LIMIT 3 OFFSET 2",
    "SELECT count(*), min(v) > 0 FROM (SELECT v FROM t LIMIT 9000)",
    "SELECT count(*) FROM (SELECT id FROM t OFFSET 5)",
    "SELECT count(*) FROM (SELECT id FROM t GROUP BY id)",
    "SELECT count(*) FROM t a JOIN t b ON a.id = b.v WHERE a.id < 500",
];

fn rows() -> Vec<Row> {
    let row = |id| (id, (id % 11 != 5).then_some(id % 1000));
    (0..ROWS as i64).map(row).collect()
}

/// The extremes of both columns, some nulls, a whole block and a whole split.
fn is_deleted(&(id, v): &Row) -> bool {
    let id = id as usize;
    matches!(v, Some(0 | 999))
        || (v.is_none() && id.is_multiple_of(2))
        || !(8200..ROWS - 1).contains(&id)
        || id / SPLIT_ROWS == 2
}

async fn define(cluster: &Cluster, scale: i64) {
    let mut table = TableDef::new(cluster.folder("t").display().to_string());
    let options = [
        (TableDef::FORMAT_OPTION, ledger::NAME.to_owned()),
        ("scale", scale.to_string()),
    ];
    table.options = options.map(|(key, value)| (key.to_owned(), value)).into();
    cluster.control.replace_table("t", table).await.unwrap();
}

async fn start(nodes: usize, fill: Fill) -> Cluster {
    let cluster = Cluster::start(Setup {
        nodes,
        fill,
        ..Setup::default()
    })
    .await;
    for node in &cluster.nodes {
        node.hangar.origins().register_format(Arc::new(Ledger));
    }
    ledger::write(&cluster.folder("t"), "f", &rows());
    cluster.expect("t", vec![ledger::batch(&rows())]);
    define(&cluster, 1).await;
    cluster
}

fn delete(cluster: &Cluster, is_deleted: impl Fn(&Row) -> bool) {
    let (gone, live): (Vec<_>, Vec<_>) = rows().into_iter().partition(is_deleted);
    ledger::delete(
        &cluster.folder("t"),
        "f",
        gone.iter().map(|row| row.0 as usize),
    );
    cluster.expect("t", vec![ledger::batch(&live)]);
}

fn with_results(cluster: &Cluster) -> Session {
    let hangar = &cluster.nodes[0].hangar;
    hangar.session(SessionOptions::default()).unwrap()
}

async fn check(cluster: &Cluster, session: &Session, sql: &str) -> Option<Reuse> {
    let rows = session.sql(sql).await.unwrap();
    let reuse = rows.reuse();
    cluster
        .agree(sql, &rows.collect_batches().await.unwrap())
        .await;
    reuse
}

#[tokio::test(flavor = "multi_thread")]
async fn deleted_rows_are_not_read_from_the_origin() {
    let cluster = start(1, Fill::Planned).await;
    delete(&cluster, is_deleted);
    for sql in QUERIES {
        cluster.check(sql).await;
    }
    assert_eq!(cluster.nodes[0].chunks(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_delete_rebuilds_no_chunk_and_holds_on_one_node_and_on_workers() {
    for nodes in [1, 3] {
        let cluster = start(nodes, Fill::OnRead).await;
        cluster.cache("t", |split| vec![split % nodes]).await;
        delete(&cluster, is_deleted);
        for sql in QUERIES {
            cluster.check(sql).await;
        }
        if nodes > 1 {
            cluster.check_distributed(QUERIES[5]).await;
            // From outside no task skips the codec.
            let (hangar, outside) = cluster.outsider(ADMIN_TOKEN);
            hangar.origins().register_format(Arc::new(Ledger));
            for sql in QUERIES {
                cluster.agree(sql, &collect(&outside, sql).await).await;
            }
        }
        assert_eq!(cluster.reads()[2], 0);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_result_is_not_reused_after_a_delete() {
    let cluster = start(1, Fill::OnRead).await;
    let (session, sql) = (with_results(&cluster), "SELECT sum(id), sum(v) FROM t");
    let listed = async || session.hangar().table("t", Duration::ZERO).await.unwrap();
    let mut earlier = Vec::new();
    for count in [0, 1, 2] {
        delete(&cluster, |row| (1..=count).contains(&row.0));
        assert_eq!(check(&cluster, &session, sql).await, None);
        assert_eq!(check(&cluster, &session, sql).await, Some(Reuse::Exact));
        earlier.push(listed().await.splits()[0].clone());
    }
    // Splits that were picked from an earlier listing keep the rows that they had then.
    for (deleted, split) in earlier.into_iter().enumerate() {
        let part = Arc::new(listed().await.only(vec![split]));
        let request = ScanRequest::new("t").with_pinned(part);
        let rows = session.scan(&request).await.unwrap();
        let batches = rows.collect_batches().await.unwrap();
        let read: usize = batches.iter().map(|batch| batch.num_rows()).sum();
        assert_eq!(read, SPLIT_ROWS - deleted);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn another_decoding_uses_neither_the_chunks_nor_the_results_of_the_first() {
    let cluster = start(3, Fill::OnRead).await;
    cluster.cache("t", |split| vec![split % 3]).await;
    let (session, sql) = (with_results(&cluster), QUERIES[5]);
    check(&cluster, &session, sql).await;
    assert_eq!(cluster.reads()[2], 0);

    define(&cluster, 10).await;
    let scaled = |(id, v): Row| (id, v.map(|v| v * 10));
    let scaled: Vec<_> = rows().into_iter().map(scaled).collect();
    cluster.expect("t", vec![ledger::batch(&scaled)]);
    // Workers that hold no chunk open the file from its reference alone.
    cluster.plan("t", |split| vec![split % 3]).await;
    assert_eq!(check(&cluster, &session, sql).await, None);
    assert!(cluster.reads()[2] > 0);
    cluster.check_distributed(sql).await;
}
