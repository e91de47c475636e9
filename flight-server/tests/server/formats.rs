//! `hangar serve` on what an earlier release stored, and on what a later one did.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use arrow::array::record_batch;
use arrow::datatypes as arrow_schema;
use hangar_testkit::{EtcdServer, write_parquet};
use serde_json::Value;
use tempfile::TempDir;

use crate::cli::{assert_fails, hangar};
use crate::harness::{Serve, eventually, launch};

const STATE: &str = include_str!("../../../testdata/control/state-1.json");
const NODE_ID: &str = include_str!("../../../testdata/node/node-id");

/// A folder with the fixture's table, and with its state, which points there.
fn fixture() -> (TempDir, String) {
    let folder = TempDir::new().unwrap();
    let trips = record_batch!(
        ("day", Int64, [1, 2, 5, 6, 7, 8]),
        ("fare", Int64, [10, 20, 30, 40, 50, 60])
    );
    write_parquet(folder.path().join("trips/0.parquet"), &trips.unwrap(), 2).unwrap();
    let state = STATE.replace("s3://lake", &format!("file://{}", folder.path().display()));
    assert!(!state.contains("s3:"));
    fs::write(folder.path().join("state.json"), &state).unwrap();
    (folder, state)
}

fn start(folder: &TempDir, flag: String) -> Serve {
    let flags = ["--memory=32MB", "--fill=planned", "--heat-interval=off"];
    let node = launch().cache_dir(folder.path().join("cache"));
    node.flags(&flags).flags(&[flag]).start().unwrap()
}

fn start_on(folder: &TempDir) -> Serve {
    start(folder, format!("--state-dir={}", folder.path().display()))
}

/// The stored rule asks for `fare` in the two row groups where `day > 3`.
async fn assert_follows_the_fixture(node: &Serve) {
    let client = node.client();
    let chunks = "SELECT count(*) FROM hangar.chunks";
    let built = async || client.number(chunks).await == 2.0;
    eventually("the stored layout is built", built).await;
    let asked = format!("{chunks} WHERE column_name = 'fare' AND row_group > 0");
    assert_eq!(client.number(&asked).await, 2.0);
    assert_eq!(client.number("SELECT sum(fare) FROM fares").await, 210.0);
    let version = "SELECT min(cache_version) FROM hangar.plan";
    assert!(client.number(version).await > 3.0);
}

fn segments(folder: &TempDir) -> Vec<PathBuf> {
    let files = fs::read_dir(folder.path().join("cache")).unwrap();
    let paths = files.map(|file| file.unwrap().path());
    let is_segment = |path: &PathBuf| path.extension().is_some_and(|end| end == "segment");
    paths.filter(is_segment).collect()
}

/// Gives the next format number to each header that starts with `magic`.
fn make_newer(segment: &Path, magic: &[u8; 8]) {
    let mut bytes = fs::read(segment).unwrap();
    for at in (0..bytes.len()).step_by(64) {
        if bytes[at..].starts_with(magic) {
            bytes[at + magic.len()] += 1;
        }
    }
    fs::write(segment, bytes).unwrap();
}

#[tokio::test]
async fn a_node_follows_the_state_folder_of_format_1() {
    let (folder, _) = fixture();
    assert_follows_the_fixture(&start_on(&folder)).await;
}

#[cfg(feature = "etcd")]
#[tokio::test]
async fn a_node_follows_the_etcd_keys_of_format_1_under_the_id_in_its_cache_folder() {
    let ((folder, state), etcd) = (fixture(), EtcdServer::start());
    let mut state: Value = serde_json::from_str(&state).unwrap();
    let keys: BTreeMap<String, Value> = serde_json::from_value(state["keys"].take()).unwrap();
    for (key, value) in keys {
        etcd.ctl(&["put", &format!("/hangar/default/{key}"), &value.to_string()]);
    }
    let mut node = start(&folder, format!("--etcd={}", etcd.url()));
    assert_follows_the_fixture(&node).await;

    let id_file = folder.path().join("cache/node-id");
    let first_id = format!("127.0.0.1:{}\n", node.port);
    assert_eq!(fs::read_to_string(&id_file).unwrap(), first_id);
    assert!(node.terminate().await.success());
    fs::write(id_file, NODE_ID).unwrap();
    node.restart();
    let nodes = etcd.keys("/hangar/default/node/");
    assert_eq!(nodes, [format!("/hangar/default/node/{}", NODE_ID.trim())]);
}

#[test]
fn a_node_refuses_a_newer_state_folder_by_name_and_leaves_it_alone() {
    let (folder, state) = fixture();
    let newer = state.replacen("\"format\":1", "\"format\":2", 1);
    let file = folder.path().join("state.json");
    fs::write(&file, &newer).unwrap();
    let args = ["serve", "--listen=127.0.0.1:0", "--state-dir=."];
    assert_fails(
        &mut hangar(folder.path(), &args),
        "state.json has format 2, and this version of Hangar reads up to 1",
    );
    assert_eq!(fs::read_to_string(file).unwrap(), newer);
}

#[tokio::test]
async fn a_newer_segment_or_chunk_is_named_in_the_log_and_built_again() {
    let (folder, _) = fixture();
    let mut node = start_on(&folder);
    assert_follows_the_fixture(&node).await;
    for (what, magic) in [("segment", b"HGRSEGMT"), ("chunk", b"HGRCHUNK")] {
        assert!(node.terminate().await.success());
        let newer = segments(&folder);
        newer.iter().for_each(|path| make_newer(path, magic));
        node.restart();

        // A chunk is checked when it is first read.
        let fares = "SELECT sum(fare) FROM trips WHERE day > 3";
        assert_eq!(node.client().number(fares).await, 180.0);
        let refusal = format!("{what} has format version 2, and this release reads up to 1");
        assert!(node.log().contains(&refusal));
        assert_follows_the_fixture(&node).await;
        assert!(newer.iter().all(|path| !path.exists()));
        let cached = "SELECT sum(fare) FROM trips";
        assert_eq!(node.client().number(cached).await, 210.0);
        let hits = "SELECT min(hits) FROM hangar.chunks";
        assert!(node.client().number(hits).await > 0.0);
    }
}
