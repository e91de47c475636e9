//! Nodes that die, freeze or refuse, files that change, and queries that are dropped.

use std::sync::Arc;
use std::time::Duration;

use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::execution::TaskContext;
use datafusion_distributed::grpc::{BoxCloneSyncChannel, create_worker_client};
use datafusion_distributed::{MaybeEncoded, SetPlanRequest, TaskKey};
use futures::{StreamExt, TryStreamExt};
use hangar_datafusion::{ErrorKind, Fill};
use hangar_testkit::eventually;

use super::data::{EVENTS, SPLITS, events};
use super::harness::{Cluster, Setup, collect, counter, text};
use super::port::ADMIN_TOKEN;

const SUM: &str = "SELECT g, sum(k) FROM events GROUP BY g";
/// Several stages, so that workers call each other, and a sort whose threshold must not outlive an attempt.
const SHUFFLED: &str =
    "SELECT id % 50000 AS b, sum(k) AS n FROM events GROUP BY b ORDER BY n DESC, b LIMIT 5";
const STREAMED: &str = "SELECT id, g FROM events WHERE k <> 1";

fn impatient() -> Setup {
    Setup {
        timeout: Duration::from_secs(2),
        ..Setup::default()
    }
}

async fn until_idle(cluster: &Cluster) {
    for node in &cluster.nodes {
        eventually("no task is left", async || node.hangar.running_tasks() == 0).await;
        let runtime = Arc::clone(node.session.state().runtime_env());
        eventually("no memory is held", async || {
            runtime.memory_pool.reserved() == 0
        })
        .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_starts_again_without_a_dead_node_and_later_ones_avoid_it() {
    let cluster = Cluster::with_events(Setup::default()).await;
    cluster.check(SUM).await;
    cluster.nodes[1].gate.kill();
    for sql in [SUM, SHUFFLED, STREAMED] {
        let (_, outside) = cluster.outsider(ADMIN_TOKEN);
        cluster.agree(sql, &collect(&outside, sql).await).await;
    }
    let (_, outside) = cluster.outsider(ADMIN_TOKEN);
    let analyze = async || text(&collect(&outside, &format!("EXPLAIN ANALYZE {SUM}")).await);
    assert_eq!(counter(&analyze().await, "retries"), 1);
    let plan = analyze().await;
    assert!(
        plan.contains("ClusterExec: nodes=[n0, n2]") && counter(&plan, "retries") == 0,
        "{plan}"
    );

    cluster.nodes[1].gate.open();
    eventually("the node is used again", async || {
        analyze().await.contains("ClusterExec: nodes=[n0, n1, n2]")
    })
    .await;
    until_idle(&cluster).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_of_another_release_runs_no_task_but_still_sends_its_chunks() {
    let cluster = Cluster::with_events(Setup::default()).await;
    let estranged = &cluster.nodes[1].port.estranged;
    estranged.store(true, std::sync::atomic::Ordering::SeqCst);
    let (_, outside) = cluster.outsider(ADMIN_TOKEN);
    cluster
        .agree(SHUFFLED, &collect(&outside, SHUFFLED).await)
        .await;
    let plan = text(&collect(&outside, &format!("EXPLAIN ANALYZE {SUM}")).await);
    let counters = ["retries", "chunks_local", "chunks_origin"].map(|name| counter(&plan, name));
    assert_eq!(counters, [1, 0, 0], "{plan}");
    assert!(counter(&plan, "chunks_peer") > 0, "{plan}");
    until_idle(&cluster).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn with_every_other_node_dead_the_query_runs_here() {
    let cluster = Cluster::with_events(Setup::default()).await;
    cluster.nodes[1..].iter().for_each(|node| node.gate.kill());
    cluster.check(SHUFFLED).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_freezes_in_the_middle_of_a_shuffle_times_out() {
    let cluster = Cluster::with_events(impatient()).await;
    cluster.nodes[2].gate.freeze_after(30_000);
    cluster.check(SHUFFLED).await;
    assert!(cluster.nodes[2].worker_calls() > 0 && cluster.reads()[2] > 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_is_frozen_before_the_tls_handshake_times_out() {
    let cluster = Cluster::with_events(Setup {
        tls: true,
        ..impatient()
    })
    .await;
    cluster.nodes[1].gate.freeze_after(0);
    cluster.check(STREAMED).await;
    assert_eq!(cluster.nodes[1].worker_calls(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn after_rows_have_left_a_lost_node_fails_the_query_by_name() {
    let cluster = Cluster::with_events(Setup::default()).await;
    cluster.nodes[1].gate.freeze_after(50_000);
    let rows = cluster.nodes[0].session.sql(STREAMED).await.unwrap();
    cluster.nodes[1].gate.kill();
    let error = rows.collect_batches().await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unavailable, "{error}");
    assert!(error.to_string().starts_with("node n1 failed"), "{error}");
    until_idle(&cluster).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_file_that_changed_under_a_worker_restarts_the_query() {
    let cluster = Cluster::start(Setup {
        fill: Fill::Planned,
        ..Setup::default()
    })
    .await;
    cluster.create_events().await;
    cluster.plan("events", |split| vec![1 + split % 2]).await;
    cluster.nodes[0]
        .session
        .set("hangar.max_staleness", "1h")
        .unwrap();
    cluster.check_distributed(SUM).await;
    cluster.write("events", &events(1000..EVENTS), EVENTS as usize / SPLITS);
    cluster.check(SUM).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_leaves_no_task_and_no_memory_whether_it_ends_or_is_dropped() {
    let cluster = Cluster::with_events(Setup::default()).await;
    let joined = "SELECT a.id, b.g FROM events a JOIN events b ON a.k = b.k";
    let mut rows = cluster.nodes[0].session.sql(joined).await.unwrap();
    rows.try_next().await.unwrap();
    assert!(
        cluster
            .nodes
            .iter()
            .all(|node| node.hangar.running_tasks() > 0)
    );
    drop(rows);
    until_idle(&cluster).await;

    let endless = "SELECT a.id, sum(b.id) FROM events a JOIN events b ON a.g = b.g GROUP BY a.id";
    let started = eventually("the tasks start", async || {
        cluster
            .nodes
            .iter()
            .all(|node| node.hangar.running_tasks() > 1)
    });
    tokio::select! {
        _ = cluster.nodes[0].session.sql(endless) => panic!("the query ended"),
        () = started => {}
    }
    until_idle(&cluster).await;

    cluster
        .check("SELECT count(b.g) FROM events a JOIN events b ON a.id = b.id")
        .await;
    until_idle(&cluster).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_worker_refuses_a_plan_that_reads_anything_but_a_table() {
    let cluster = Cluster::start(Setup {
        nodes: 1,
        ..Setup::default()
    })
    .await;
    let url = format!("http://{}", cluster.nodes[0].gate.address);
    let channel = tonic::transport::Channel::from_shared(url.clone())
        .unwrap()
        .connect_lazy();
    let rows = events(0..1);
    let foreign =
        MemorySourceConfig::try_new_exec(&[vec![rows.clone()]], rows.schema(), None).unwrap();
    let plans = [
        (
            MaybeEncoded::Decoded(foreign as _),
            "does not run DataSourceExec",
        ),
        (MaybeEncoded::Encoded(vec![0xff; 9]), "decod"),
    ];
    for (stage_id, (plan, complaint)) in plans.into_iter().enumerate() {
        let request = SetPlanRequest {
            task_key: TaskKey {
                query_id: Default::default(),
                stage_id,
                task_number: 0,
            },
            task_count: 1,
            plan,
            work_unit_feed_declarations: Vec::new(),
            target_worker_url: url.parse().unwrap(),
            query_start_time_ns: 0,
        };
        let headers = http::HeaderMap::from_iter([(
            http::header::AUTHORIZATION,
            format!("Bearer {ADMIN_TOKEN}").parse().unwrap(),
        )]);
        let (mut client, context) = (
            create_worker_client(BoxCloneSyncChannel::new(channel.clone())),
            Arc::new(TaskContext::default()),
        );
        let call = client.coordinator_channel(
            headers,
            request,
            futures::stream::pending().boxed(),
            Default::default(),
            &context,
        );
        let error = call.await.err().unwrap();
        assert!(error.to_string().contains(complaint), "{error}");
    }
    until_idle(&cluster).await;
}
