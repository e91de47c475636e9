//! Several nodes and their etcd.

use std::sync::Arc;
use std::time::Duration;

use hangar_cluster::{ClusterState, ControlPlane, EtcdConfig, NodeStatus};
use hangar_testkit::EtcdServer;

use super::{Client, PATIENCE, Serve, serve};

/// Quick to notice a failure. A test's own flags replace these.
const DEFAULTS: [&str; 4] = [
    "--memory=256MiB",
    "--lease-ttl=3s",
    "--grace=500ms",
    "--heat-interval=0s",
];

pub struct Cluster {
    /// The node at index `i` has the id `n<i>`.
    pub nodes: Vec<Serve>,
    /// The test's own view of the cluster.
    pub control: ControlPlane,
    pub etcd: EtcdServer,
    flags: Vec<String>,
}

impl Cluster {
    /// Flags are written `--name=value`.
    pub async fn start(nodes: usize, flags: &[&str]) -> Self {
        let etcd = EtcdServer::start();
        let mut config = EtcdConfig::new([etcd.url()]);
        config.timeout = Duration::from_secs(20);
        let name = |flag: &str| flag.split('=').next().map(str::to_owned);
        let kept = DEFAULTS
            .iter()
            .filter(|it| flags.iter().all(|own| name(own) != name(it)));
        let mut flags: Vec<_> = kept.chain(flags).map(|&flag| flag.to_owned()).collect();
        flags.push(format!("--etcd={}", etcd.url()));
        let mut cluster = Self {
            nodes: Vec::new(),
            control: ControlPlane::etcd(config).await.unwrap(),
            etcd,
            flags,
        };
        for _ in 0..nodes {
            cluster.add_node();
        }
        cluster.settled(nodes).await;
        cluster
    }

    pub fn add_node(&mut self) {
        let id = format!("--node-id=n{}", self.nodes.len());
        self.nodes.push(serve(&[&self.flags[..], &[id]].concat()));
    }

    pub fn client(&self, node: usize) -> Client {
        self.nodes[node].client()
    }

    pub async fn until(
        &self,
        what: &str,
        condition: impl FnMut(&ClusterState) -> bool,
    ) -> Arc<ClusterState> {
        match tokio::time::timeout(PATIENCE, self.control.wait_for(condition)).await {
            Ok(state) => state.unwrap(),
            Err(_) => {
                let state = self.control.state();
                let (nodes, review, plan) = (&state.nodes, &state.review, state.plan.header());
                panic!("gave up waiting until {what}:\n{nodes:#?}\n{review:?}\n{plan:?}")
            }
        }
    }

    /// Waits until exactly `nodes` nodes are alive, and hold all of a plan that was made for them.
    pub async fn settled(&self, nodes: usize) -> Arc<ClusterState> {
        self.control.sync().await.unwrap();
        self.until("the cache is whole", |state| {
            let plan = &state.plan;
            state.nodes.len() == nodes
                && state
                    .nodes
                    .keys()
                    .eq(plan.nodes().iter().map(|node| &node.id))
                && state.is_applied(state.layout_version)
                && state.review.settled == Some(plan.cache_version())
                && state.nodes.values().all(|node| {
                    let mut builds = node.builds.values();
                    node.status == NodeStatus::Ready && builds.all(|it| it.built == it.splits)
                })
        })
        .await
    }
}
