use hangar_testkit::write_parquet;

use super::ORIGIN_BYTES;
use crate::harness::{Cluster, Serve, eventually, noise, serve};

/// Few enough rows that the node which is asked runs the scan itself.
const SPLITS: usize = 12;

const FROM_PEERS: &str = "hangar_chunk_reads_total{source=\"peer\"}";

/// Has `keeper` read a column, and then `reader`, once gossip has told it.
async fn pass_on(keeper: &Serve, reader: &Serve, column: &str) {
    let sql = format!("SELECT sum({column} % 1000) FROM t");
    let held = keeper.metric("hangar_cache_chunks");
    let expected = keeper.client().number(&sql).await;
    let kept = async || keeper.metric("hangar_cache_chunks") == held + SPLITS as f64;
    eventually("the column is kept", kept).await;

    // The reader keeps nothing, so each try starts from the same place.
    eventually("a peer serves the whole column", async || {
        let (origin, peers) = (reader.metric(ORIGIN_BYTES), reader.metric(FROM_PEERS));
        assert_eq!(reader.client().number(&sql).await, expected);
        reader.metric(ORIGIN_BYTES) == origin && reader.metric(FROM_PEERS) == peers + SPLITS as f64
    })
    .await;
}

#[tokio::test]
async fn a_chunk_kept_on_read_serves_a_peer_with_or_without_etcd_until_its_keeper_dies() {
    let data = tempfile::tempdir().unwrap();
    write_parquet(data.path().join("0"), &noise(0, SPLITS * 1_000), 1_000).unwrap();
    let table = format!("--table=t={}", data.path().display());
    let mut cluster = Cluster::start(1, &[&table]).await;
    let etcd = format!("--etcd={}", cluster.etcd.url());
    let reader = serve(&[&etcd, "--fill=planned", "--heat-interval=off"]);
    pass_on(&cluster.nodes[0], &reader, "a").await;

    cluster.etcd.stop();
    pass_on(&cluster.nodes[0], &reader, "b").await;

    // The hint is stale now, and then gone. Either way the origin answers.
    let sql = "SELECT sum(a % 1000) FROM t";
    let expected = reader.client().number(sql).await;
    cluster.nodes[0].kill();
    let origin = reader.metric(ORIGIN_BYTES);
    assert_eq!(reader.client().number(sql).await, expected);
    assert!(reader.metric(ORIGIN_BYTES) > origin);
}
