//! An etcd of three members, one of which dies.

use std::time::{Duration, Instant};

use hangar_cluster::{ControlPlane, EtcdConfig, Review, TableDef};
use hangar_testkit::{EtcdServer, PATIENCE, free_port};
use serde_json::Value;

use crate::support::{connect, node, plan, sees};

/// They start side by side, as none is ready until most are.
fn three_members() -> [EtcdServer; 3] {
    let peers = [0, 1, 2].map(|n| (format!("m{n}"), format!("http://127.0.0.1:{}", free_port())));
    let all = peers.each_ref().map(|(name, url)| format!("{name}={url}"));
    let starting = peers.map(|(name, url)| {
        let flags = vec![
            format!("--name={name}"),
            format!("--listen-peer-urls={url}"),
            format!("--initial-advertise-peer-urls={url}"),
            format!("--initial-cluster={}", all.join(",")),
            // Long enough that a busy machine causes no election.
            "--heartbeat-interval=100".into(),
            "--election-timeout=2000".into(),
        ];
        std::thread::spawn(|| EtcdServer::with_flags(flags))
    });
    starting.map(|thread| thread.join().unwrap())
}

fn leads(member: &EtcdServer) -> bool {
    let reply = member.ctl(&["endpoint", "status", "--write-out=json"]);
    let reply: Value = serde_json::from_str(&reply).unwrap();
    let status = &reply[0]["Status"];
    status["leader"].as_u64().unwrap() == status["header"]["member_id"].as_u64().unwrap()
}

async fn survives_the_death_of_its_member(that_leads: bool) {
    let mut members = three_members();
    members.sort_by_cached_key(|member| leads(member) != that_leads);
    // The first that answers is the one in use.
    let config = EtcdConfig::new(members.iter().map(EtcdServer::url));
    let control = ControlPlane::etcd(config).await.unwrap();
    let member = control
        .join(node("n"), Duration::from_secs(60))
        .await
        .unwrap();
    let coordinator = member.lead().await.unwrap();

    members[0].stop();
    member.update(|info| info.used_bytes = 7);
    // A write is tried once, so it may fail while the others elect a leader.
    let deadline = Instant::now() + PATIENCE;
    while let Err(error) = control.replace_table("ours", TableDef::new("/a")).await {
        assert!(Instant::now() < deadline, "{error}");
        tokio::time::sleep(Duration::from_millis(50)).await;
    }

    let other = connect(&members[2]).await;
    other
        .create_table("theirs", TableDef::new("/b"))
        .await
        .unwrap();
    sees(&control, |state| {
        state.tables.len() == 2 && state.outage.is_none()
    })
    .await;
    sees(&other, |state| {
        state.nodes.values().any(|it| it.used_bytes == 7)
    })
    .await;
    // The term that began on the dead member still holds.
    let review = Review::default();
    let version = coordinator
        .publish_plan(plan(2, &["n"]), &review)
        .await
        .unwrap();
    sees(&other, |state| state.plan.cache_version() == version).await;
}

#[tokio::test]
async fn a_node_keeps_its_watch_lease_and_term_when_its_member_dies() {
    survives_the_death_of_its_member(false).await;
}

#[tokio::test]
async fn a_node_keeps_them_also_when_its_member_was_the_leader_of_etcd() {
    survives_the_death_of_its_member(true).await;
}
