use std::fs;
use std::time::Duration;

use hangar_cluster::NodeStatus;
use hangar_datafusion::Fill;
use hangar_planner::Rule;
use hangar_store::Class;
use hangar_testkit::{Fault, S3Server};
use tempfile::tempdir;

use super::{COLUMNS, Embedded, GROUP_ROWS, over, quiet, write};
use crate::harness::eventually;

#[tokio::test]
async fn a_wider_layout_loads_only_the_difference() {
    let (data, node) = (tempdir().unwrap(), Embedded::start(quiet()).await);
    write(data.path().join("0.parquet"), 0, 4);
    node.create("t", &data).await;

    let rule = Rule::default()
        .with_columns(["a"])
        .with_filter(format!("id < {GROUP_ROWS}"));
    let narrow = node.wait("t", node.ask("t", rule).await).await;
    assert_eq!((narrow.splits, narrow.built, narrow.chunks), (1, 1, 1));

    let whole = node.cache("t").await;
    assert_eq!(whole.chunks, 4 * COLUMNS as u64);
    assert_eq!(
        whole.bytes,
        node.chunks("t").iter().map(|it| it.bytes).sum::<u64>()
    );
    let read = node.origin_bytes();
    assert_eq!(node.cache("t").await, whole);
    assert_eq!(
        (node.origin_bytes(), node.store().counters().inserted),
        (read, whole.chunks)
    );
    let state = node.control().state();
    assert_eq!(state.nodes[node.0.id()].status, NodeStatus::Ready);
}

#[tokio::test]
async fn only_the_chunks_of_a_changed_file_go_and_new_files_are_cached_unasked() {
    let mut config = quiet();
    config.refresh_interval = Duration::from_millis(50);
    let (data, node) = (tempdir().unwrap(), Embedded::start(config).await);
    let file = |name: &str| data.path().join(name);
    for name in ["kept", "changed", "deleted"] {
        write(file(name), 0, 1);
    }
    node.create("t", &data).await;
    node.cache("t").await;
    let of = |name: &str| {
        let chunks = node
            .chunks("t")
            .into_iter()
            .filter(|it| it.key.file.url.ends_with(name));
        chunks
            .map(|it| it.created)
            .collect::<std::collections::BTreeSet<_>>()
    };
    let (kept, changed) = (of("kept"), of("changed"));

    write(file("changed"), 7, 2);
    write(file("added"), 9, 4);
    fs::remove_file(file("deleted")).unwrap();
    eventually("the cache follows the files", async || {
        node.chunks("t").len() == 7 * COLUMNS && of("deleted").is_empty()
    })
    .await;
    assert!(of("kept") == kept && of("changed").is_disjoint(&changed));

    for name in ["kept", "changed", "added"] {
        fs::remove_file(file(name)).unwrap();
    }
    eventually("an empty table holds nothing", async || {
        node.chunks("t").is_empty()
    })
    .await;
}

#[tokio::test]
async fn what_a_late_scan_keeps_of_a_replaced_file_goes_too() {
    let mut config = quiet();
    config.fill = Fill::OnRead;
    config.refresh_interval = Duration::from_millis(50);
    let (data, node) = (tempdir().unwrap(), Embedded::start(config).await);
    write(data.path().join("file"), 0, 1);
    node.create("t", &data).await;
    node.scan("t").await;
    let old = node.chunks("t").remove(0).key;
    let chunk = node.store().peek(&old).unwrap();
    node.cache("t").await;

    write(data.path().join("file"), 7, 2);
    let is_current = async || node.chunks("t").len() == 2 * COLUMNS && !node.store().contains(&old);
    eventually("the cache follows the file", is_current).await;
    let late = vec![(old.clone(), chunk)];
    let kept = node.store().insert("t", hangar_store::Class::OnRead, late);
    assert_eq!(kept.chunks, 1);
    eventually("the late chunk goes", is_current).await;
}

#[tokio::test]
async fn uncaching_refreshing_and_dropping_free_their_own_table_alone() {
    let mut config = quiet();
    config.fill = Fill::OnRead;
    let (data, node) = (tempdir().unwrap(), Embedded::start(config).await);
    let tables = ["planned", "dropped", "read", "rewritten"];
    for table in tables {
        write(data.path().join(table), 0, 2);
        node.create(table, data.path().join(table)).await;
    }
    let counts = || tables.map(|table| node.chunks(table).len());
    node.cache("planned").await;
    node.cache("dropped").await;
    node.scan("read").await;
    node.scan("rewritten").await;
    eventually("reads are kept", async || counts() == [10, 10, 2, 2]).await;

    node.applied(node.control().uncache_table("planned").await)
        .await;
    assert_eq!(counts(), [0, 10, 2, 2]);
    node.applied(node.control().drop_table("dropped").await)
        .await;
    assert_eq!(counts(), [0, 0, 2, 2]);
    write(data.path().join("rewritten"), 1, 2);
    node.applied(node.control().refresh_table("rewritten").await)
        .await;
    eventually("the old version goes", async || counts() == [0, 0, 2, 0]).await;
    node.applied(node.control().uncache_table("read").await)
        .await;
    assert_eq!(counts(), [0; 4]);
}

#[tokio::test]
async fn a_file_of_two_tables_is_held_once_and_until_both_let_go() {
    let (data, node) = (tempdir().unwrap(), Embedded::start(quiet()).await);
    write(data.path().join("0.parquet"), 0, 2);
    for table in ["first", "second"] {
        node.create(table, &data).await;
        assert_eq!(node.cache(table).await.chunks, 10);
    }
    node.applied(node.control().drop_table("first").await).await;
    assert_eq!(
        (
            node.store().chunks().len(),
            node.store().counters().inserted
        ),
        (10, 10)
    );
    node.applied(node.control().uncache_table("second").await)
        .await;
    assert!(node.store().chunks().is_empty());
}

#[tokio::test]
async fn a_column_that_a_new_file_widens_is_built_again_in_its_new_type() {
    use arrow::array::{ArrayRef, Int32Array, Int64Array, RecordBatch};
    use std::sync::Arc;
    let (data, node) = (tempdir().unwrap(), Embedded::start(quiet()).await);
    let write = |name: &str, column: ArrayRef| {
        let batch = RecordBatch::try_from_iter([("n", column)]).unwrap();
        hangar_testkit::write_parquet(data.path().join(name), &batch, 10).unwrap();
    };
    write("narrow", Arc::new(Int32Array::from(vec![1, 2])));
    node.create("t", &data).await;
    node.cache("t").await;
    write("wide", Arc::new(Int64Array::from(vec![3, 4])));
    assert_eq!(node.cache("t").await.chunks, 2);
    let types = node
        .chunks("t")
        .into_iter()
        .map(|chunk| chunk.key.data_type.to_string());
    assert_eq!(types.collect::<Vec<_>>(), ["Int64", "Int64"]);
}

#[tokio::test]
async fn builders_are_bounded_and_take_tables_in_turn() {
    let server = S3Server::start().unwrap();
    let mut config = over(&server);
    config.builders = 1;
    let node = Embedded::start(config).await;
    for (table, row_groups) in [("large", 40), ("small", 3)] {
        write(server.folder().join(table).join("0.parquet"), 0, row_groups);
        node.create(table, format!("{}/{table}/", S3Server::URL))
            .await;
    }
    server.set_delay(Duration::from_millis(40));
    let large = node.ask("large", Rule::default()).await;
    assert_eq!(node.cache("small").await.built, 3);

    // The small table's layout came while the large one was being built, and overtook it.
    let state = node.control().state();
    assert!(!state.cache_progress("large", large).done);
    assert_eq!(state.nodes[node.0.id()].status, NodeStatus::Busy);
    server.set_delay(Duration::ZERO);
    assert_eq!(node.wait("large", large).await.built, 40);
}

#[tokio::test]
async fn dropping_a_table_cancels_its_builds_and_waits_for_none() {
    let (server, data) = (S3Server::start().unwrap(), tempdir().unwrap());
    let mut config = over(&server);
    config.builders = 2;
    let node = Embedded::start(config).await;
    write(server.folder().join("t/0.parquet"), 0, 40);
    node.create("t", format!("{}/t/", S3Server::URL)).await;
    server.set_delay(Duration::from_millis(100));
    node.ask("t", Rule::default()).await;
    eventually("building starts", async || !node.chunks("t").is_empty()).await;
    server.inject(Fault::Hold, 40);
    eventually("both builders are stuck", async || server.held() >= 2).await;

    node.applied(node.control().drop_table("t").await).await;
    write(data.path().join("0.parquet"), 0, 2);
    node.create("next", &data).await;
    assert_eq!(node.cache("next").await.built, 2);
    assert!(node.chunks("t").is_empty());
    assert_eq!(server.held(), 2);
}

#[tokio::test]
async fn failed_builds_are_reported_and_retried() {
    let server = S3Server::start().unwrap();
    let mut config = over(&server);
    config.builders = 1;
    let node = Embedded::start(config).await;
    write(server.folder().join("t/0.parquet"), 0, 30);
    node.create("t", format!("{}/t/", S3Server::URL)).await;
    server.set_delay(Duration::from_millis(50));
    let version = node.ask("t", Rule::default()).await;
    eventually("building starts", async || !node.chunks("t").is_empty()).await;
    server.inject(Fault::Denied, 1_000);
    server.set_delay(Duration::ZERO);

    let failed = node.wait("t", version).await;
    assert!(
        failed.built < 30 && failed.errors[0].contains("t/0.parquet"),
        "{failed:?}"
    );
    server.heal();
    eventually("the rest is built", async || {
        node.chunks("t").len() == 30 * COLUMNS
    })
    .await;
}

#[tokio::test]
async fn an_unreadable_or_silent_table_keeps_its_chunks_and_holds_up_no_other() {
    let (server, data) = (S3Server::start().unwrap(), tempdir().unwrap());
    let node = Embedded::start(over(&server)).await;
    write(server.folder().join("t/0.parquet"), 0, 2);
    node.create("silent", format!("{}/t/", S3Server::URL)).await;
    node.cache("silent").await;
    for table in ["broken", "fine"] {
        write(data.path().join(table).join("0.parquet"), 0, 2);
        node.create(table, data.path().join(table)).await;
    }
    node.cache("broken").await;

    fs::write(data.path().join("broken/1.parquet"), "not Parquet at all").unwrap();
    let broken = node.cache("broken").await;
    assert!(broken.errors[0].contains("broken/1.parquet"), "{broken:?}");
    server.inject(Fault::Hold, 100);
    let silent = node.ask("silent", Rule::default()).await;
    assert_eq!(node.cache("fine").await.built, 2);
    assert!(!node.control().state().cache_progress("silent", silent).done);
    assert_eq!(
        (node.chunks("broken").len(), node.chunks("silent").len()),
        (10, 10)
    );

    server.heal();
    assert_eq!(node.wait("silent", silent).await.built, 2);
}

#[tokio::test]
async fn a_lost_chunk_is_built_again_unaided() {
    let (data, node) = (tempdir().unwrap(), Embedded::start(quiet()).await);
    write(data.path().join("0.parquet"), 0, 3);
    node.create("t", &data).await;
    node.cache("t").await;
    assert_eq!(node.store().remove(|chunk| &*chunk.key.column == "b"), 3);
    eventually("the column is back", async || {
        node.chunks("t").len() == 3 * COLUMNS
    })
    .await;
    assert!(
        node.chunks("t")
            .iter()
            .all(|chunk| chunk.class == Class::Planned)
    );
}

#[tokio::test]
async fn what_does_not_fit_is_said_and_priority_displaces_the_rest() {
    let mut config = quiet();
    config.memory = Some(1 << 20);
    let (data, node) = (tempdir().unwrap(), Embedded::start(config).await);
    for (table, row_groups) in [("large", 30), ("urgent", 8)] {
        write(data.path().join(table), 0, row_groups);
        node.create(table, data.path().join(table)).await;
    }
    let large = node.cache("large").await;
    assert_eq!(large.left_out[0].splits + large.splits, 30, "{large:?}");
    assert!(
        large.bytes > 800 << 10 && large.errors.is_empty(),
        "{large:?}"
    );

    let version = node.ask("urgent", Rule::default().with_priority(1)).await;
    assert_eq!(node.wait("urgent", version).await.built, 8);
    assert!(node.store().usage().used_bytes() <= 1 << 20);
}

#[tokio::test]
async fn measured_sizes_let_in_what_the_estimates_left_out() {
    use arrow::array::{ArrayRef, RecordBatch, StringArray};
    use parquet::file::properties::WriterProperties;
    // Without a dictionary or compression, the footer does not show how well this encodes.
    let values = (0..GROUP_ROWS * 20).map(|row| ["x", "y"][row % 2].repeat(100));
    let column: ArrayRef = std::sync::Arc::new(StringArray::from_iter_values(values));
    let batch = RecordBatch::try_from_iter([("text", column)]).unwrap();
    let properties = WriterProperties::builder()
        .set_dictionary_enabled(false)
        .set_max_row_group_row_count(Some(GROUP_ROWS));
    let data = tempdir().unwrap();
    let file = fs::File::create(data.path().join("0.parquet")).unwrap();
    let writer =
        parquet::arrow::ArrowWriter::try_new(file, batch.schema(), Some(properties.build()));
    let mut writer = writer.unwrap();
    writer.write(&batch).unwrap();
    writer.close().unwrap();

    let mut config = quiet();
    config.memory = Some(512 << 10);
    let node = Embedded::start(config).await;
    node.create("t", &data).await;
    let table = node.0.hangar().table("t", Duration::ZERO).await.unwrap();
    let estimate = hangar_planner::TableSizes::from_snapshot("t", table.snapshot());
    assert!(estimate.cached_bytes() > 512 << 10);
    let cached = node.cache("t").await;
    assert!(
        cached.built == 20 && cached.left_out.is_empty(),
        "{cached:?}"
    );
}
