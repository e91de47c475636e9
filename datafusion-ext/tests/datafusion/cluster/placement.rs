//! Where the parts of a query run.

use hangar_cluster::NodeStatus;
use hangar_datafusion::Fill;

use super::data::{SPLITS, events};
use super::harness::{Cluster, Setup, collect, counter, text};
use super::port::{ADMIN_TOKEN, READ_TOKEN};

const SUM: &str = "SELECT g, sum(k) FROM events GROUP BY g";
/// The chunks that [`SUM`] reads. A split that two partitions share counts in each.
const CHUNKS: u64 = 2 * SPLITS as u64;

fn local_reads(cluster: &Cluster) -> Vec<u64> {
    cluster
        .nodes
        .iter()
        .map(|node| node.hangar.reads().chunks_local)
        .collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn every_split_is_read_on_its_holder_and_only_partial_results_travel() {
    let cluster = Cluster::with_events(Setup::default()).await;
    for node in &cluster.nodes {
        cluster.agree(SUM, &node.sql(SUM).await).await;
    }
    assert_eq!(cluster.reads()[1..], [0, 0]);
    assert!(
        local_reads(&cluster).iter().all(|&chunks| chunks >= CHUNKS),
        "{:?}",
        local_reads(&cluster)
    );
    assert!(
        cluster.network_bytes() < 3 * 30_000,
        "{} bytes",
        cluster.network_bytes()
    );
    let plan = cluster.nodes[0].text(&format!("EXPLAIN {SUM}")).await;
    assert!(plan.contains("ClusterExec: nodes=[n0, n1, n2]"), "{plan}");
}

#[tokio::test(flavor = "multi_thread")]
async fn two_scans_in_one_stage_each_run_on_their_own_holders() {
    let cluster = Cluster::with_events(Setup::default()).await;
    cluster.create("more", &events(0..70_000), 10_000).await;
    cluster.cache("more", |split| vec![2 - split % 2]).await;
    cluster
        .check_distributed("SELECT sum(k) FROM (SELECT k FROM events UNION ALL SELECT k FROM more)")
        .await;
    cluster
        .check_distributed(
            "SELECT count(*), sum(a.k) FROM events a JOIN more b ON a.id = b.id WHERE b.k < 10",
        )
        .await;
    assert_eq!(cluster.reads()[1..], [0, 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_scan_whose_chunks_are_all_here_calls_no_other_node() {
    let cluster = Cluster::start(Setup::default()).await;
    cluster.create_events().await;
    cluster
        .cache("events", |split| vec![1 + split % 2, 0])
        .await;
    cluster.check(SUM).await;
    assert!(
        !cluster.nodes[0]
            .text(&format!("EXPLAIN {SUM}"))
            .await
            .contains("ClusterExec")
    );
    assert_eq!(cluster.network_bytes(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cluster_of_one_plans_as_if_it_were_embedded() {
    let cluster = Cluster::start(Setup {
        nodes: 1,
        ..Setup::default()
    })
    .await;
    cluster.create_events().await;
    assert!(
        !cluster.nodes[0]
            .text(&format!("EXPLAIN {SUM}"))
            .await
            .contains("ClusterExec")
    );
    cluster.check(SUM).await;
    assert_eq!(cluster.network_bytes(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lone_holder_does_the_work_itself() {
    let cluster = Cluster::start(Setup::default()).await;
    cluster.create_events().await;
    cluster.cache("events", |_| vec![2]).await;
    cluster.check_distributed(SUM).await;
    assert_eq!(
        (&local_reads(&cluster)[..2], &cluster.reads()[1..]),
        (&[0, 0][..], &[0, 0][..])
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn replicas_share_a_scan_and_a_draining_one_gets_none_of_it() {
    let cluster = Cluster::start(Setup::default()).await;
    cluster.create_events().await;
    cluster.cache("events", |_| vec![1, 2]).await;
    cluster.check(SUM).await;
    let before = local_reads(&cluster);
    assert_eq!(before, [0, CHUNKS / 2, CHUNKS / 2]);

    cluster.nodes[1]
        .membership
        .update(|info| info.status = NodeStatus::Draining);
    cluster
        .control
        .wait_for(|state| {
            state
                .nodes
                .values()
                .any(|node| node.status == NodeStatus::Draining)
        })
        .await
        .unwrap();
    cluster.check(SUM).await;
    assert_eq!(
        (local_reads(&cluster)[1], &cluster.reads()[1..]),
        (before[1], &[0, 0][..])
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn unplanned_splits_are_spread_and_found_again_from_any_node() {
    let cluster = Cluster::start(Setup::default()).await;
    // Enough splits that each node is all but sure to get some.
    cluster.create("events", &events(0..72_000), 1000).await;
    cluster.check(SUM).await;
    let held: Vec<_> = cluster.nodes.iter().map(|node| node.chunks()).collect();
    assert!(
        held.iter().sum::<usize>() == 2 * 72 && !held.contains(&0),
        "{held:?}"
    );
    let [_, _, from_origin] = cluster.reads();
    cluster.agree(SUM, &cluster.nodes[1].sql(SUM).await).await;
    assert_eq!(cluster.reads()[1..], [0, from_origin]);
}

#[tokio::test(flavor = "multi_thread")]
async fn splits_that_the_plan_leaves_out_keep_their_rows() {
    let cluster = Cluster::start(Setup {
        fill: Fill::Planned,
        ..Setup::default()
    })
    .await;
    cluster.create_events().await;
    cluster
        .cache("events", |split| {
            Vec::from_iter((split < 6).then_some(split % 3))
        })
        .await;
    cluster.check_distributed(SUM).await;
    let [local, peer, origin] = cluster.reads();
    assert!(
        local >= CHUNKS && origin >= CHUNKS && peer == 0,
        "{:?}",
        cluster.reads()
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn an_outside_program_runs_its_scans_on_the_holders_over_tls() {
    let cluster = Cluster::with_events(Setup {
        tls: true,
        ..Setup::default()
    })
    .await;
    let (outsider, context) = cluster.outsider(ADMIN_TOKEN);
    for sql in [
        SUM,
        "SELECT id % 20000 AS bucket, count(*) FROM events GROUP BY bucket",
    ] {
        cluster.agree(sql, &collect(&context, sql).await).await;
    }
    assert_eq!(
        (outsider.reads(), &cluster.reads()[1..]),
        (Default::default(), &[0, 0][..])
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_token_that_may_not_send_plans_still_reads_the_cache() {
    let cluster = Cluster::with_events(Setup::default()).await;
    let (outsider, context) = cluster.outsider(READ_TOKEN);
    cluster.agree(SUM, &collect(&context, SUM).await).await;
    assert_eq!(
        (outsider.reads().chunks_peer, outsider.reads().chunks_origin),
        (CHUNKS, 0)
    );
    let plan = text(&collect(&context, &format!("EXPLAIN ANALYZE {SUM}")).await);
    assert!(
        !plan.contains("ClusterExec") && counter(&plan, "chunks_peer") == CHUNKS,
        "{plan}"
    );
}
