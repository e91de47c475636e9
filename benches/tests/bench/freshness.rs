use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::time::Duration;

use arrow::array::{AsArray, Int64Array, RecordBatch};
use arrow::datatypes::Int64Type;
use hangar_datafusion::Fill;
use hangar_origin::Origins;
use hangar_testkit::{S3Server, write_parquet};

use crate::support::TestNode;

const ROWS: i64 = 2000;

/// Four row groups in which both columns are `value`.
fn write(path: &Path, value: i64) {
    let column = || Arc::new(Int64Array::from(vec![value; ROWS as usize])) as _;
    write_parquet(
        path,
        &RecordBatch::try_from_iter([("a", column()), ("b", column())]).unwrap(),
        500,
    )
    .unwrap();
}

/// The sum of the files' values. The expression keeps statistics from answering.
async fn total(node: &TestNode) -> Result<i64, String> {
    let batches = node
        .try_sql("SELECT coalesce(sum(a + b), 0) FROM t")
        .await?;
    let sum = batches[0].column(0).as_primitive::<Int64Type>().value(0);
    assert_eq!(sum % (2 * ROWS), 0, "versions were mixed");
    Ok(sum / (2 * ROWS))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_file_overwritten_added_or_deleted_shows_in_the_next_query() {
    for (over_s3, result_ttl) in [(false, "0s"), (false, "5m"), (true, "5m")] {
        let (server, origins) = (S3Server::start().unwrap(), Origins::new());
        origins
            .register(S3Server::URL, server.store().unwrap())
            .unwrap();
        let folder = server.folder().join("t");
        write(&folder.join("a"), 1);
        write(&folder.join("b"), 10);
        let node = TestNode::start(Fill::OnRead, |config| config.origins = Some(origins)).await;
        node.session.set("hangar.result_ttl", result_ttl).unwrap();
        let location = if over_s3 {
            "s3://lake/t/".into()
        } else {
            folder.display().to_string()
        };
        node.create("t", location).await.unwrap();
        node.sql("CACHE TABLE t").await;
        assert_eq!(total(&node).await, Ok(11));

        let modified = folder.join("a").metadata().unwrap().modified().unwrap();
        write(&folder.join("a"), 2);
        std::fs::File::open(folder.join("a"))
            .unwrap()
            .set_modified(modified)
            .unwrap();
        assert_eq!(total(&node).await, Ok(12));
        write(&folder.join("sub/c"), 100);
        assert_eq!(total(&node).await, Ok(112));

        std::fs::remove_file(folder.join("a")).unwrap();
        std::fs::remove_file(folder.join("sub/c")).unwrap();
        node.sql("REFRESH TABLE t").await;
        let before = node.origin_bytes();
        assert_eq!(total(&node).await, Ok(10));
        assert_eq!(
            node.origin_bytes(),
            before,
            "the unchanged file stays cached"
        );

        std::fs::remove_file(folder.join("b")).unwrap();
        assert_eq!(total(&node).await, Ok(0));
        node.stop().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn max_staleness_hides_a_new_file_from_its_own_session_alone() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder.path().join("a"), 1);
    let node = TestNode::start(Fill::OnRead, |_| {}).await;
    node.create("t", folder.path().display()).await.unwrap();
    node.sql("SET hangar.max_staleness = '1h'").await;
    assert_eq!(total(&node).await, Ok(1));
    write(&folder.path().join("b"), 10);
    assert_eq!(total(&node).await, Ok(1));
    node.sql("SET hangar.max_staleness = '0s'").await;
    assert_eq!(total(&node).await, Ok(11));
    node.stop().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn under_a_writer_each_answer_is_of_one_current_version_or_names_the_file() {
    const VERSIONS: i64 = 60;
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("swapped.parquet");
    write(&path, 0);
    let node = TestNode::start(Fill::OnRead, |config| {
        config.refresh_interval = Duration::from_millis(50)
    })
    .await;
    node.create("t", folder.path().display()).await.unwrap();
    node.sql("CACHE SELECT a FROM t").await;

    let written = Arc::new(AtomicI64::new(0));
    let published = written.clone();
    let writer = std::thread::spawn(move || {
        for version in 1..=VERSIONS {
            write(&path, version);
            published.store(version, SeqCst);
            // Paces the load, so that writes land in every step of a query.
            std::thread::sleep(Duration::from_millis(version as u64));
        }
    });
    let mut answers = 0;
    while !writer.is_finished() {
        let oldest = written.load(SeqCst);
        let sql = "SELECT min(a + 0), max(a + 0), min(b + 0), max(b + 0), count(a + b) FROM t";
        match node.try_sql(sql).await {
            Ok(batches) => {
                let row: Vec<i64> = batches[0]
                    .columns()
                    .iter()
                    .map(|it| it.as_primitive::<Int64Type>().value(0))
                    .collect();
                assert_eq!(row, [row[0], row[0], row[0], row[0], ROWS]);
                assert!(
                    row[0] >= oldest,
                    "version {} was read after {oldest} was written",
                    row[0]
                );
                answers += 1;
            }
            Err(error) => assert!(error.contains("swapped.parquet"), "{error}"),
        }
    }
    writer.join().unwrap();
    assert!(answers > 0);
    assert_eq!(total(&node).await, Ok(VERSIONS));
    node.stop().await;
}
