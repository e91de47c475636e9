use std::fs;
use std::path::{Path, PathBuf};

use hangar_server::{Control, Node, NodeConfig};
use tempfile::tempdir;

use super::{COLUMNS, Embedded, quiet, write};
use crate::harness::{eventually, launch};

fn kept_in(folder: &Path, state: bool) -> NodeConfig {
    let mut config = quiet();
    config.cache_dir = Some(folder.join("cache"));
    config.control = Control::Embedded(state.then(|| folder.join("state")));
    config
}

/// Leaves table `t` cached in `folder`, and its files in `folder/data`.
async fn first_run(folder: &Path, state: bool) {
    write(folder.join("data/0.parquet"), 0, 3);
    let node = Embedded::start(kept_in(folder, state)).await;
    node.create("t", folder.join("data")).await;
    node.cache("t").await;
    node.0.shutdown().await;
}

#[tokio::test]
async fn a_restart_keeps_its_chunks_also_when_it_has_forgotten_their_table() {
    for state in [true, false] {
        let folder = tempdir().unwrap();
        first_run(folder.path(), state).await;
        let node = Embedded::start(kept_in(folder.path(), state)).await;
        // A plan that knows nothing of the adopted chunks comes first.
        write(folder.path().join("other"), 0, 1);
        node.create("other", folder.path().join("other")).await;
        node.cache("other").await;
        let read = node.origin_bytes();
        assert_eq!(node.control().state().layouts.contains_key("t"), state);
        if !state {
            node.create("t", folder.path().join("data")).await;
        }
        assert_eq!(node.cache("t").await.chunks, 3 * COLUMNS as u64);
        assert_eq!(node.origin_bytes(), read);
    }
}

#[tokio::test]
async fn damaged_and_deleted_segments_are_built_again_after_a_restart() {
    let folder = tempdir().unwrap();
    first_run(folder.path(), true).await;
    let files = fs::read_dir(folder.path().join("cache")).unwrap();
    let files = files.map(|file| file.unwrap().path());
    let segments: Vec<_> = files
        .filter(|it| it.metadata().unwrap().len() > 10_000)
        .collect();
    let mut bytes = fs::read(&segments[0]).unwrap();
    bytes[5_000] ^= 1;
    fs::write(&segments[0], bytes).unwrap();
    segments[1..]
        .iter()
        .take(1)
        .for_each(|it| fs::remove_file(it).unwrap());

    let node = Embedded::start(kept_in(folder.path(), true)).await;
    eventually("every chunk is sound", async || {
        let chunks = node.chunks("t").into_iter();
        chunks
            .filter(|it| node.store().get(&it.key).is_some())
            .count()
            == 3 * COLUMNS
    })
    .await;
    assert!(node.store().counters().damaged > 0);
}

#[tokio::test]
async fn a_folder_in_use_or_a_useless_setting_is_named() {
    let folder = tempdir().unwrap();
    let _owner = Embedded::start(kept_in(folder.path(), true)).await;
    let refusal = async |config| Node::start(config).await.err().unwrap().to_string();
    let error = refusal(kept_in(folder.path(), false)).await;
    assert!(
        error.contains(folder.path().join("cache").to_str().unwrap()),
        "{error}"
    );

    let mut config = kept_in(folder.path(), true);
    config.cache_dir = None;
    assert!(refusal(config).await.contains("state folder"));
    let mut config = quiet();
    config.builders = 0;
    assert!(refusal(config).await.contains("--builders"));
}

#[tokio::test]
async fn a_private_folder_goes_with_its_process_or_else_when_the_next_node_starts() {
    let folders_of = |process: u32| -> Vec<PathBuf> {
        let prefix = format!("/dev/shm/hangar-private-{process}-");
        let all = fs::read_dir("/dev/shm")
            .unwrap()
            .map(|it| it.unwrap().path());
        all.filter(|it| it.to_string_lossy().starts_with(&prefix))
            .collect()
    };
    let private = || launch().private_cache().start().unwrap();
    let (mut killed, mut living) = (private(), private());
    assert_eq!(folders_of(killed.id()).len(), 1);
    killed.kill();

    Embedded::start(quiet()).await;
    let swept = async || folders_of(killed.id()).is_empty();
    eventually("the folder is swept", swept).await;
    assert_eq!(folders_of(living.id()).len(), 1);
    assert!(living.terminate().await.success());
    assert!(folders_of(living.id()).is_empty());
}
