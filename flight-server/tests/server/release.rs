//! What release 9a43609 promised is still there. Its lists, tickets and program are in `testdata/`.

#[path = "../../../testdata/release-9a43609/program/mod.rs"]
#[rustfmt::skip]
mod program;

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use arrow_flight::sql::{CommandPreparedStatementQuery, ProstMessageExt};
use arrow_flight::{FlightDescriptor, Ticket};
use datafusion::object_store::ObjectStoreExt;
use datafusion::object_store::memory::InMemory;
use futures::TryStreamExt;
use hangar_origin::Origins;
use hangar_server::{Server, ServerConfig};
use hangar_testkit::release::{self, assert_kept};
use prost::Message;

use crate::cli::success;
use crate::harness::serve;
use crate::served::*;

const HANGAR: &str = env!("CARGO_BIN_EXE_hangar");

fn fixture(name: &str) -> Vec<u8> {
    fs::read(release::path(name)).unwrap()
}

#[test]
fn no_fixture_has_changed() {
    let testdata = Path::new(env!("CARGO_MANIFEST_DIR")).join("../testdata");
    let checked = Command::new("sha256sum")
        .args(["--check", "--strict", "--quiet", "SHA256SUMS"])
        .current_dir(testdata)
        .output()
        .unwrap();
    let changed = String::from_utf8_lossy(&checked.stdout);
    assert!(
        checked.status.success(),
        "add a new fixture, and restore:\n{changed}"
    );
}

#[test]
fn the_flags_and_their_variables_are_kept() {
    assert_kept("hangar-flags.txt", release::flags(Path::new(HANGAR)));
}

/// These belong to no flag, so the help does not list them. The program must still name them.
#[test]
fn the_other_variables_are_kept() {
    let search = ["--text", "--only-matching", "--fixed-strings", "--file"];
    let list = release::path("variables.txt");
    let found = success(Command::new("grep").args(search).arg(list).arg(HANGAR));
    assert_kept("variables.txt", found.lines().map(str::to_owned));
}

#[tokio::test]
async fn the_settings_system_columns_and_actions_are_kept() {
    let served = Served::start().await;
    let mut client = served.client().await;
    let settings = "SELECT name FROM information_schema.df_settings";
    assert_kept("settings.txt", sql(&mut client, settings).await.unwrap());
    let columns = "SELECT concat(table_name, '.', column_name, ' ', data_type) \
                   FROM information_schema.columns WHERE table_schema = 'hangar'";
    assert_kept(
        "system-columns.txt",
        sql(&mut client, columns).await.unwrap(),
    );
    let actions = client.list_actions().await.unwrap().map_ok(|it| it.r#type);
    assert_kept(
        "actions.txt",
        actions.try_collect::<Vec<_>>().await.unwrap(),
    );
}

#[tokio::test]
async fn the_metrics_and_their_labels_are_kept() {
    let table = format!("--table=t={}", release::path("t.parquet").display());
    let node = serve(&["--memory=32MB", &table]);
    node.client().sql("SELECT sum(id) FROM t").await;
    let page = node.metrics();
    let name = |line: &str| match line.starts_with('#') {
        true => line.to_owned(),
        false => line.split(' ').next().unwrap().to_owned(),
    };
    assert_kept("metrics.txt", page.lines().map(name));
}

/// A ticket pins a file by its URL and ETag, so the table is served as the release saw it.
async fn serve_the_table_of_the_tickets() -> Served {
    let (origins, store) = (Origins::new(), Arc::new(InMemory::new()));
    store
        .put(&"t.parquet".into(), fixture("t.parquet").into())
        .await
        .unwrap();
    origins.register("s3://lake", store).unwrap();
    let (mut config, mut node) = (ServerConfig::default(), small_node());
    config.listen.port = 0;
    config.tables = vec![("t".into(), "s3://lake/t.parquet".into())];
    node.origins = Some(origins);
    Served {
        server: Server::start(config, node).await.unwrap(),
        folder: tempfile::tempdir().unwrap(),
    }
}

const BOUND: &str = "two|1.5|2026-01-01T00:00:00.000001|1.25|00ff|";

#[tokio::test]
async fn tickets_of_each_kind_are_still_answered() {
    let served = serve_the_table_of_the_tickets().await;
    let mut client = served.client().await;
    for (name, rows) in [
        ("scan", &["two", "three"][..]),
        ("query-with-setting", &["6|2026-01-01T09:00:00+09:00"]),
        ("query-with-parameters", &[BOUND]),
        ("outcome", &["3"]),
        ("metadata", &["TABLE", "VIEW"]),
    ] {
        let ticket = Ticket::new(fixture(&format!("tickets/{name}.ticket")));
        assert_eq!(
            lines(&get(&mut client, ticket).await.unwrap()),
            rows,
            "{name}"
        );
    }
}

#[tokio::test]
async fn prepared_statement_handles_are_still_answered() {
    let served = serve_the_table_of_the_tickets().await;
    let mut client = served.client().await;
    for (name, row) in [("unbound", "3"), ("bound", BOUND)] {
        let command = CommandPreparedStatementQuery {
            prepared_statement_handle: fixture(&format!("tickets/{name}.handle")).into(),
        };
        let descriptor = FlightDescriptor::new_cmd(command.as_any().encode_to_vec());
        assert_eq!(
            lines(&read(&mut client, descriptor).await.unwrap()),
            [row],
            "{name}"
        );
    }
}
