//! State that an earlier release stored must open, and that of a later one must be refused.

use std::collections::BTreeMap;
use std::fs;

use hangar_cluster::{
    ClusterError, ControlPlane, EtcdConfig, LayoutVersion, MeasuredSizes, NodeId, Review, TableDef,
    ViewDef,
};
use hangar_planner::Rule;
use hangar_testkit::EtcdServer;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{TTL, config, connect, join, plan, sees};

const STATE: &str = include_str!("../../../testdata/control/state-1.json");
const LEASED: &str = include_str!("../../../testdata/control/leased-1.json");
const TABLE_2: &str = include_str!("../../../testdata/control/table-2.json");
const VIEW: &str = "CREATE VIEW fares AS SELECT fare FROM trips";

fn folder_with(state: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("state.json"), state).unwrap();
    folder
}

fn keys(file: &str) -> BTreeMap<String, Value> {
    let mut file: Value = serde_json::from_str(file).unwrap();
    serde_json::from_value(file["keys"].take()).unwrap()
}

fn put(server: &EtcdServer, key: &str, value: &Value) {
    server.ctl(&["put", &format!("/hangar/default/{key}"), &value.to_string()]);
}

/// Every key of the cluster, with the random part of a heat report's left out.
fn dump(server: &EtcdServer) -> BTreeMap<String, Value> {
    let listing = server.ctl(&["get", "--prefix", "/hangar/default/"]);
    let lines: Vec<_> = listing.lines().collect();
    let entry = |[key, value]: &[&str; 2]| {
        let key = key.strip_prefix("/hangar/default/").unwrap();
        let key = if key.starts_with("heat/") {
            "heat/"
        } else {
            key
        };
        (key.to_owned(), serde_json::from_str(value).unwrap())
    };
    lines.as_chunks().0.iter().map(entry).collect()
}

fn etcd_with_fixture() -> EtcdServer {
    let server = EtcdServer::start();
    for (key, value) in keys(STATE).into_iter().chain(keys(LEASED)) {
        put(&server, &key, &value);
    }
    server
}

async fn assert_is_the_fixture(control: &ControlPlane) {
    let state = control.state();
    assert_eq!(state.tables["trips"].location, "s3://lake/trips/");
    assert!(!state.tables["trips"].follows_heat());
    assert_eq!(state.views["fares"].sql, VIEW);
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
    let server = etcd_with_fixture();
    let control = connect(&server).await;
    let state = control.state();
    let progress = state.cache_progress("trips", LayoutVersion(4));
    assert!(progress.done && progress.bytes == 580, "{progress:?}");
    let id = NodeId::from("local");
    assert!(state.sizes[&id].assignments().map(|it| it.bytes).eq([580]));
    assert_eq!(state.coordinator, Some(id));
    assert_is_the_fixture(&control).await;
}

/// So a change to what is written cannot pass without a new fixture.
#[tokio::test]
async fn the_etcd_keys_of_format_1_are_what_is_written() {
    let (old, new) = (etcd_with_fixture(), EtcdServer::start());
    let fixture = connect(&old).await;
    let (state, workload) = (fixture.state(), fixture.workload().await.unwrap());
    let id = NodeId::from("local");

    let control = connect(&new).await;
    let (table, view) = (state.tables["trips"].clone(), state.views["fares"].clone());
    control.create_table("trips", table).await.unwrap();
    control.create_view("fares", view, false).await.unwrap();
    control.uncache_table("trips").await.unwrap();
    let cache = control.update_layout("trips", |it| it.clone_from(&state.layouts["trips"]));
    cache.await.unwrap();
    let member = control.join((*state.nodes[&id]).clone(), TTL);
    let member = member.await.unwrap();
    let measured: Vec<_> = state.sizes[&id].assignments().collect();
    member.report_sizes(MeasuredSizes::new(&measured));
    let leader = member.lead().await.unwrap();
    for _ in 0..state.plan.cache_version().0 {
        let publish = leader.publish_plan((*state.plan).clone(), &state.review);
        publish.await.unwrap();
    }
    leader.store_workload(workload.clone()).await.unwrap();
    control.report_heat(workload).await.unwrap();
    sees(&control, |state| !state.sizes.is_empty()).await;

    let (mut expected, written) = (dump(&old), dump(&new));
    // A draft stands only while a plan is being written.
    expected.remove("draft");
    let uncached = control.state().epochs["trips"].uncached;
    expected.get_mut("layout/4/trips").unwrap()["uncached"] = json!(uncached);
    assert_eq!(written, expected);
}

#[tokio::test]
async fn only_a_table_that_declares_columns_is_written_in_format_2() {
    let (server, stored) = (EtcdServer::start(), serde_json::from_str(TABLE_2).unwrap());
    put(&server, "tables/t", &stored);
    let control = connect(&server).await;
    let mut table = TableDef::clone(&control.state().tables["t"]);
    assert_eq!(table.columns[0].name, "id");
    assert_eq!(table.partitions[0].arrow_type, "Int32");
    control.replace_table("u", table.clone()).await.unwrap();
    assert_eq!(dump(&server)["tables/u"], stored);

    table.columns.clear();
    control.replace_table("u", table.clone()).await.unwrap();
    assert_eq!(dump(&server)["tables/u"]["format"], 2);
    table.partitions.clear();
    control.replace_table("u", table).await.unwrap();
    let plain = json!({"format": 1, "location": "s3://lake/events/", "options": {}});
    assert_eq!(dump(&server)["tables/u"], plain);
}

#[tokio::test]
async fn a_newer_value_in_etcd_is_refused_by_name_unless_it_is_a_hint() {
    let server = etcd_with_fixture();
    for (key, value) in keys(STATE).into_iter().chain(keys(LEASED)) {
        let newer = if key.starts_with("tables/") { 3 } else { 2 };
        put(&server, &key, &json!({"format": newer, "novel": true}));
        let is_hint = ["draft", "heat/", "sizes/", "workload"].map(|it| key.starts_with(it));
        if !is_hint.contains(&true) {
            let error = ControlPlane::etcd(config(&server)).await.unwrap_err();
            let error = error.to_string();
            assert!(
                error.contains(&format!("{key} has format {newer}")),
                "{error}"
            );
            put(&server, &key, &value);
        }
    }
    let control = connect(&server).await;
    let sizes = &control.state().sizes[&NodeId::from("local")];
    assert_eq!(sizes.assignments().count(), 0);
    let error = control.workload().await.unwrap_err().to_string();
    assert!(error.contains("workload has format 2"), "{error}");
}

#[tokio::test]
async fn a_running_node_does_not_take_the_name_of_a_newer_table_or_view() {
    let server = EtcdServer::start();
    let control = connect(&server).await;
    let newer = json!({"format": 3});
    for (key, name) in [("tables/t", "t"), ("views/v", "v")] {
        put(&server, key, &newer);
        // This change comes back after the value, so the node has then seen that.
        let other = control.replace_table("other", TableDef::new("/other"));
        other.await.unwrap();
        for outcome in [
            control.create_table(name, TableDef::new("/t")).await,
            control.replace_table(name, TableDef::new("/t")).await,
            control.create_view(name, ViewDef::new(VIEW), true).await,
        ] {
            let error = outcome.unwrap_err().to_string();
            assert!(error.contains(&format!("{key} has format 3")), "{error}");
        }
        assert_eq!(dump(&server)[key], newer);
    }
    server.ctl(&["del", "/hangar/default/tables/t"]);
    control.drop_table("other").await.unwrap();
    let table = TableDef::new("/t");
    control.create_table("t", table).await.unwrap();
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
    for key in keys(STATE)
        .keys()
        .filter(|key| !["draft", "workload"].contains(&key.as_str()))
    {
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
