use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use hangar_cluster::ClusterState;
use rustix::process::Signal;
use tokio::task::JoinHandle;

use super::{ORIGIN_BYTES, SPLITS, assert_held, check, placement, total, with_table};
use crate::harness::{Client, Cluster, eventually};

/// One query after another, each checked. A query may fail, but never be wrong.
struct Load {
    right: Arc<AtomicUsize>,
    stop: Arc<AtomicBool>,
    task: JoinHandle<Vec<String>>,
}

impl Load {
    fn start(client: Client) -> Self {
        let (right, stop) = (
            Arc::new(AtomicUsize::new(0)),
            Arc::new(AtomicBool::new(false)),
        );
        let (counted, stopped) = (right.clone(), stop.clone());
        let task = tokio::spawn(async move {
            let mut failures = Vec::new();
            while !stopped.load(SeqCst) {
                match check(&client).await {
                    Ok(()) => drop(counted.fetch_add(1, SeqCst)),
                    Err(error) => failures.push(format!("{error:#}")),
                }
            }
            failures
        });
        Self { right, stop, task }
    }

    async fn goes_on(&self) {
        let before = self.right.load(SeqCst);
        eventually("more queries are answered", async || {
            assert!(!self.task.is_finished(), "a query was wrong, or hung");
            self.right.load(SeqCst) > before + 1
        })
        .await;
    }

    /// An aggregate sends no row before it has them all, so it can always be tried again.
    async fn finish(self) {
        self.stop.store(true, SeqCst);
        assert_eq!(self.task.await.unwrap(), [""; 0]);
    }
}

fn coordinator(state: &ClusterState) -> usize {
    let id = state.coordinator.as_ref().unwrap().as_str();
    id.trim_start_matches('n').parse().unwrap()
}

/// Waits for `nodes` nodes to hold the table, and checks that they do.
async fn whole(
    cluster: &Cluster,
    client: &Client,
    nodes: usize,
    replicas: usize,
) -> Arc<ClusterState> {
    let state = cluster.settled(nodes).await;
    assert_eq!(state.plan.assignments().len(), SPLITS * replicas);
    assert_held(client, replicas).await;
    state
}

#[tokio::test(flavor = "multi_thread")]
async fn the_cache_heals_after_a_holder_is_killed_or_frozen_and_the_coordinator_is_killed() {
    let (mut cluster, _data) = with_table(4, &["--fill=planned"]).await;
    let leader = coordinator(&cluster.control.state());
    let [killed, frozen, entry] = [1, 2, 3].map(|step| (leader + step) % 4);
    let client = cluster.client(entry);
    client.sql("CACHE TABLE t").await;
    let load = Load::start(client.clone());
    load.goes_on().await;

    cluster.nodes[killed].kill();
    whole(&cluster, &client, 3, 1).await;
    load.goes_on().await;

    cluster.nodes[frozen].signal(Signal::STOP);
    whole(&cluster, &client, 2, 1).await;
    load.goes_on().await;
    cluster.nodes[frozen].signal(Signal::CONT);
    let state = whole(&cluster, &client, 3, 1).await;

    assert_eq!(coordinator(&state), leader);
    cluster.nodes[leader].kill();
    whole(&cluster, &client, 2, 1).await;
    load.goes_on().await;
    load.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_join_moves_only_the_new_share_from_peers_and_a_new_layout_is_followed() {
    let (mut cluster, _data) = with_table(3, &["--lease-ttl=20s"]).await;
    let client = cluster.client(0);
    client.sql("CACHE TABLE t").await;
    let before = placement(whole(&cluster, &client, 3, 1).await);
    let built = total(&cluster.nodes, ORIGIN_BYTES);
    let load = Load::start(client.clone());
    load.goes_on().await;

    cluster.add_node();
    let after = placement(whole(&cluster, &client, 4, 1).await);
    let moved: Vec<_> = after.difference(&before).collect();
    assert!(moved.iter().all(|(.., node)| node == "n3"), "{moved:?}");
    assert!(moved.len().abs_diff(SPLITS / 4) <= 1, "{moved:?}");
    load.goes_on().await;

    client.sql("CACHE TABLE t OPTIONS ('replicas' = '2')").await;
    let replicated = placement(whole(&cluster, &client, 4, 2).await);
    assert!(after.is_subset(&replicated));
    load.goes_on().await;
    load.finish().await;
    assert_eq!(total(&cluster.nodes, ORIGIN_BYTES), built);
}

#[tokio::test(flavor = "multi_thread")]
async fn without_etcd_queries_go_on_and_changes_are_refused_until_it_is_back() {
    let (mut cluster, _data) = with_table(3, &["--grace=30s"]).await;
    let client = cluster.client(1);
    client.sql("CACHE TABLE t").await;
    let before = placement(cluster.settled(3).await);
    let built = total(&cluster.nodes, ORIGIN_BYTES);
    let load = Load::start(client.clone());

    cluster.etcd.signal(Signal::TERM);
    cluster
        .until("etcd is missed", |state| state.outage.is_some())
        .await;
    cluster.etcd.stop();
    load.goes_on().await;
    for change in ["UNCACHE TABLE t", "DROP TABLE t", "CACHE LAZY TABLE t"] {
        let error = format!("{:#}", client.try_sql(change).await.unwrap_err());
        assert!(
            error.contains(&format!("etcd at {} is unavailable", cluster.etcd.url())),
            "{error}"
        );
    }

    // Out of the nodes' reach, their leases lapse and the history of that is discarded.
    let home = std::mem::replace(&mut cluster.etcd.port, hangar_testkit::free_port());
    cluster.etcd.restart();
    let lapsed = async || cluster.etcd.keys("/hangar/default/node/").is_empty();
    eventually("the leases lapse", lapsed).await;
    cluster.etcd.compact();
    cluster.etcd.port = home;
    cluster.etcd.restart();

    let all_back = async || cluster.etcd.keys("/hangar/default/node/").len() == 3;
    eventually("the nodes register again", all_back).await;
    assert_eq!(placement(whole(&cluster, &client, 3, 1).await), before);
    assert_eq!(total(&cluster.nodes, ORIGIN_BYTES), built);
    client.sql("CACHE TABLE t OPTIONS ('replicas' = '2')").await;
    whole(&cluster, &client, 3, 2).await;
    load.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn restarts_within_the_grace_period_move_nothing_and_read_nothing() {
    let (mut cluster, _data) = with_table(3, &["--grace=60s", "--lease-ttl=60s"]).await;
    cluster.client(0).sql("CACHE TABLE t").await;
    let version = cluster.settled(3).await.plan.cache_version();

    assert!(cluster.nodes[0].terminate().await.success());
    let handed_on = |state: &ClusterState| state.nodes.len() == 2 && state.coordinator.is_some();
    cluster
        .until("the node has left and another leads", handed_on)
        .await;
    for node in &mut cluster.nodes {
        node.restart();
    }
    let state = whole(&cluster, &cluster.client(0), 3, 1).await;
    assert_eq!(state.plan.cache_version(), version);
    check(&cluster.client(0)).await.unwrap();
    assert_eq!(total(&cluster.nodes, ORIGIN_BYTES), 0.0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_drains_for_good_hands_its_share_to_the_others() {
    let (mut cluster, _data) =
        with_table(3, &["--grace=1h", "--handoff=80s", "--lease-ttl=20s"]).await;
    let client = cluster.client(2);
    client.sql("CACHE TABLE t").await;
    let built = total(&cluster.nodes[1..], ORIGIN_BYTES);
    let load = Load::start(client.clone());
    load.goes_on().await;

    assert!(cluster.nodes[0].terminate().await.success());
    whole(&cluster, &client, 2, 1).await;
    load.finish().await;
    assert_eq!(total(&cluster.nodes[1..], ORIGIN_BYTES), built);
}
