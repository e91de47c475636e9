use std::sync::Arc;
use std::time::Duration;

use hangar_cluster::{ClusterState, ControlPlane, EtcdConfig, Membership, NodeInfo};
use hangar_planner::{Assignment, Node, Plan, PlanHeader};
use hangar_testkit::{EtcdServer, PATIENCE};

pub const TTL: Duration = Duration::from_secs(5);

pub fn config(server: &EtcdServer) -> EtcdConfig {
    let mut config = EtcdConfig::new([server.url()]);
    config.timeout = Duration::from_secs(20);
    config
}

pub async fn connect(server: &EtcdServer) -> ControlPlane {
    ControlPlane::etcd(config(server)).await.unwrap()
}

pub async fn join(control: &ControlPlane, id: &str) -> Membership {
    control.join(node(id), TTL).await.unwrap()
}

pub fn node(id: &str) -> NodeInfo {
    NodeInfo::new(id.into(), format!("http://{id}.test:1"), 1000)
}

pub async fn sees(
    control: &ControlPlane,
    condition: impl FnMut(&ClusterState) -> bool,
) -> Arc<ClusterState> {
    let seen = tokio::time::timeout(PATIENCE, control.wait_for(condition)).await;
    seen.expect("the state never came").unwrap()
}

/// A plan for table `t` with a file for each split, dealt over the nodes.
pub fn plan(splits: usize, nodes: &[&str]) -> Plan {
    let mut header = PlanHeader::default();
    header.nodes = nodes.iter().map(|&id| Node::new(id, 1 << 40)).collect();
    let columns: Arc<[Arc<str>]> = ["id".into(), "text".into()].into();
    let assignment = |split: usize| Assignment {
        node: header.nodes[split % nodes.len()].id.clone(),
        table: "t".into(),
        file: format!("s3://lake/events/day=2026-01-01/part-{split:08}.parquet").into(),
        file_version: format!("etag:{:032x}", split * 7919).into(),
        row_group: 0,
        columns: columns.clone(),
        bytes: 100,
        replica: 0,
        heat: 0.0,
    };
    let assignments = (0..splits).map(assignment).collect();
    Plan::new(header, assignments)
}
