//! Objects that a bucket lists and does not give: archived ones, and keys with `//` in them.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use hangar_origin::seam::TableOptions;
use hangar_origin::{Location, Origins};

use crate::support::*;
use crate::web::{self, Reply, Request};

const IN_CHILD: &str = "HANGAR_TEST_OUT_OF_REACH";
const KEYS: [&str; 7] = [
    "t//",
    "t//README.md",
    "t//_SUCCESS",
    "t/day=1/../f.parquet",
    "t/day=1/f.parquet",
    "t/day=2//f.parquet",
    "t/day=3/f.parquet",
];

fn answer(request: &Request, restored: &AtomicBool) -> Reply {
    let file = file_bytes(7);
    match request.url.path() {
        "/lake/restore.parquet" => restored.store(true, SeqCst),
        "/lake/t/day=3/f.parquet" | "/lake/t/day%3D3/f.parquet" if !restored.load(SeqCst) => {
            return Reply::new(403, "<Error><Code>InvalidObjectState</Code></Error>");
        }
        _ => {}
    }
    if request.parameter("list-type").is_none() {
        return Reply::object(request, &file, "v");
    }
    let objects = KEYS.map(|key| {
        let size = if key.ends_with('/') { 0 } else { file.len() };
        format!(
            "<Contents><Key>{key}</Key><Size>{size}</Size><ETag>\"v\"</ETag>\
             <LastModified>2026-01-01T00:00:00.000Z</LastModified></Contents>"
        )
    });
    Reply::new(
        200,
        format!("<ListBucketResult>{}</ListBucketResult>", objects.concat()),
    )
}

async fn list_the_bucket() {
    let (origins, options) = (Origins::new(), TableOptions::default());
    let table = Location::parse("s3://lake/t/").unwrap();
    let list = async || {
        origins
            .snapshot_with(&table, &options, Duration::ZERO)
            .await
            .unwrap()
    };
    let snapshot = list().await;
    assert_eq!(texts(snapshot.partition_column(0)), ["1", "2", "3"]);
    assert_eq!(snapshot.skipped_files(), 1);
    let faults: Vec<_> = snapshot
        .table_files()
        .iter()
        .map(|it| it.fault.clone())
        .collect();
    assert_eq!(faults[0], None);
    assert_names(
        faults[1].as_ref().unwrap(),
        &["s3://lake/t/day=2//f.parquet"],
    );
    assert_names(
        faults[2].as_ref().unwrap(),
        &["t/day=3/f.parquet", "archived"],
    );
    assert!(Arc::ptr_eq(&snapshot, &list().await));
    // A program that reads every file must not be given only some.
    assert_names(
        rows_at(&origins, &table).await.unwrap_err(),
        &["day=2//f.parquet"],
    );

    let restore = Location::parse("s3://lake/restore.parquet").unwrap();
    origins.snapshot(&restore, Duration::ZERO).await.unwrap();
    let restored = list().await;
    assert_eq!(restored.table_files()[2].fault, None);
    assert_ne!(restored.fingerprint(), snapshot.fingerprint());
}

/// It runs in a child, whose environment points the store that Hangar makes at loopback.
#[tokio::test]
async fn such_an_object_is_named_and_the_rest_of_its_table_is_listed() {
    if std::env::var_os(IN_CHILD).is_some() {
        return list_the_bucket().await;
    }
    let restored = AtomicBool::new(false);
    let endpoint = web::serve(move |request| answer(request, &restored)).await;
    let mut child = Command::new(std::env::current_exe().unwrap());
    child.arg("out_of_reach::").env_clear().envs([
        (IN_CHILD, "1"),
        ("AWS_ENDPOINT", endpoint.as_str()),
        ("AWS_ACCESS_KEY_ID", "key"),
        ("AWS_SECRET_ACCESS_KEY", "secret"),
    ]);
    let output = tokio::task::spawn_blocking(move || child.output())
        .await
        .unwrap()
        .unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(report.contains("ok. 1 passed"), "{report}");
}
