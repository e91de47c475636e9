//! State that an earlier release stored must open, and that of a later one must be refused.

use std::collections::BTreeMap;
use std::fs;

use hangar_cluster::{
    ClusterError, ControlPlane, EtcdConfig, LayoutVersion, NodeId, Review, TableDef,
};
use hangar_planner::Rule;
use hangar_testkit::EtcdServer;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{connect, join, plan, sees};

const STATE: &str = include_str!("../../../testdata/control/state-1.json");
const LEASED: &str = include_str!("../../../testdata/control/leased-1.json");

fn folder_with(state: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("state.json"), state).unwrap();
    folder
}

fn keys(file: &str) -> BTreeMap<String, Value> {
    let mut file: Value = serde_json::from_str(file).unwrap();
    serde_json::from_value(file["keys"].take()).unwrap()
}

async fn assert_is_the_fixture(control: &ControlPlane) {
    let state = control.state();
    assert_eq!(state.tables["trips"].location, "s3://lake/trips/");
    assert!(!state.tables["trips"].follows_heat());
    assert_eq!(state.views["fares"].sql, "SELECT fare FROM trips");
    let rule = Rule::default()
        .with_columns(["fare"])
        .with_filter("day > 3");
    assert_eq!(state.layouts["trips"].rules, [rule.with_priority(10)]);
    assert!(state.epochs["trips"].uncached.is_some());
    let holders = state
        .plan
        .holders("trips", "s3://lake/trips/0.parquet", "v1", 0);
    assert_eq!((holders[0].node.as_str(), holders[0].bytes), ("local", 600));
    assert_eq!(state.plan.shortfalls()[0].bytes, 700);
    assert_eq!(state.review.settled, Some(state.plan.cache_version()));
    assert_eq!(control.workload().await.unwrap().len(), 1);
    assert_eq!(
        control.refresh_table("trips").await.unwrap(),
        LayoutVersion(5)
    );
}

#[tokio::test]
async fn the_state_folder_of_format_1_opens() {
    let folder = folder_with(STATE);
    assert_is_the_fixture(&ControlPlane::embedded(Some(folder.path())).unwrap()).await;
}

#[tokio::test]
async fn the_etcd_keys_of_format_1_open() {
    let server = EtcdServer::start();
    for (key, value) in keys(STATE).into_iter().chain(keys(LEASED)) {
        server.ctl(&["put", &format!("/hangar/default/{key}"), &value.to_string()]);
    }
    let control = connect(&server).await;
    let state = control.state();
    let progress = state.cache_progress("trips", LayoutVersion(4));
    assert!(progress.done && progress.bytes == 580, "{progress:?}");
    let id = NodeId::from("local");
    assert!(state.sizes[&id].assignments().map(|it| it.bytes).eq([580]));
    assert_eq!(state.coordinator, Some(id));
    assert_is_the_fixture(&control).await;
}

#[tokio::test]
async fn a_newer_format_is_refused_by_name() {
    let refusal = |state: String| {
        let folder = folder_with(&state);
        let error = ControlPlane::embedded(Some(folder.path())).unwrap_err();
        assert_eq!(
            fs::read_to_string(folder.path().join("state.json")).unwrap(),
            state
        );
        error.to_string()
    };
    let error = refusal(STATE.replacen("\"format\":1", "\"format\":2", 1));
    assert!(error.contains("state.json has format 2"), "{error}");
    for key in keys(STATE).keys().filter(|key| *key != "workload") {
        let stamp = format!("\"{key}\":{{\"format\":");
        let error = refusal(STATE.replace(&stamp, &format!("{stamp}2")));
        assert!(error.contains(&format!("{key} has format 21")), "{error}");
    }
    let error = refusal(STATE[..100].to_owned());
    assert!(error.contains("state.json is damaged"), "{error}");
}

#[tokio::test]
async fn a_running_node_passes_over_values_it_cannot_read_and_does_not_overwrite_newer_ones() {
    let server = EtcdServer::start();
    let control = connect(&server).await;
    control
        .create_table("t", TableDef::new("/t"))
        .await
        .unwrap();
    for key in [
        "tables/bad",
        "cache_version",
        "node/bad",
        "layout/x",
        "sizes/",
    ] {
        server.ctl(&["put", &format!("/hangar/default/{key}"), "{oops"]);
    }
    assert!(connect(&server).await.state().tables.keys().eq(["t"]));
    let member = join(&control, "a").await;
    let leader = member.lead().await.unwrap();
    leader
        .publish_plan(plan(2, &["a"]), &Review::default())
        .await
        .unwrap();

    server.ctl(&["put", "/hangar/default/layout/1/t", r#"{"format":2}"#]);
    member.update(|info| info.used_bytes = 1);
    sees(&control, |state| {
        state.nodes.values().any(|it| it.used_bytes == 1)
    })
    .await;
    let refusals = [
        control.refresh_table("t").await.err(),
        ControlPlane::etcd(EtcdConfig::new([server.url()]))
            .await
            .err(),
    ];
    for error in refusals {
        assert!(matches!(error, Some(ClusterError::NewerFormat { .. })));
    }
}

#[tokio::test]
async fn a_state_folder_has_one_owner_and_keeps_all_but_the_nodes() {
    let folder = tempfile::tempdir().unwrap();
    let open = || ControlPlane::embedded(Some(folder.path()));
    {
        let control = open().unwrap();
        assert!(matches!(open(), Err(ClusterError::StateInUse(_))));
        control
            .create_table("t\"", TableDef::new("/t"))
            .await
            .unwrap();
        let member = join(&control, "a").await;
        let leader = member.lead().await.unwrap();
        leader
            .publish_plan(plan(2, &["a"]), &Review::default())
            .await
            .unwrap();
    }
    let state = open().unwrap().state();
    assert!(state.tables.contains_key("t\"") && state.plan.assignments().len() == 2);
    assert!(state.nodes.is_empty() && state.coordinator.is_none());
}

#[tokio::test]
async fn a_change_that_cannot_be_saved_is_not_made() {
    let folder = tempfile::tempdir().unwrap();
    let control = ControlPlane::embedded(Some(folder.path())).unwrap();
    fs::create_dir(folder.path().join("state.draft")).unwrap();
    let error = control
        .create_table("t", TableDef::new("/t"))
        .await
        .unwrap_err();
    assert!(error.to_string().contains("state.json"), "{error}");
    assert!(control.sync().await.unwrap().tables.is_empty());
}
