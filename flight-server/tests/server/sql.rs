//! The cache statements and system tables, on running nodes.

use std::sync::Arc;

use arrow::array::{Int64Array, RecordBatch, StringArray};
use hangar_datafusion::{ErrorKind, Fill, Reuse, Session, SessionOptions};
use hangar_origin::Origins;
use hangar_server::{Node, NodeConfig};
use hangar_testkit::answers::{self, Cell};
use hangar_testkit::{S3Server, write_parquet};
use tempfile::TempDir;

use crate::harness::Cluster;

/// A node whose table `t` has two files of two row groups, and three columns.
struct Fixture {
    folder: TempDir,
    node: Node,
    session: Session,
}

fn numbers(range: std::ops::Range<i64>) -> RecordBatch {
    let noise = range.clone().map(|a| a.wrapping_mul(0x5851_f42d_4c95_7f2d));
    let texts = range.clone().map(|a| format!("the number is {a}"));
    RecordBatch::try_from_iter([
        ("a", Arc::new(Int64Array::from_iter_values(range)) as _),
        ("b", Arc::new(Int64Array::from_iter_values(noise)) as _),
        ("s", Arc::new(StringArray::from_iter_values(texts)) as _),
    ])
    .unwrap()
}

impl Fixture {
    async fn start(configure: impl FnOnce(&mut NodeConfig)) -> Self {
        let folder = tempfile::tempdir().unwrap();
        for (name, range) in [("0.parquet", 0..40_000), ("1.parquet", 40_000..80_000)] {
            write_parquet(folder.path().join(name), &numbers(range), 20_000).unwrap();
        }
        let mut config = NodeConfig::default();
        config.memory = Some(32 << 20);
        config.fill = Fill::Planned;
        config.heat_interval = None;
        configure(&mut config);
        let node = Node::start(config).await.unwrap();
        let session = node.hangar().session(SessionOptions::default()).unwrap();
        session
            .create_table("t", folder.path().to_str().unwrap())
            .await
            .unwrap();
        Self {
            folder,
            node,
            session,
        }
    }

    async fn rows(&self, sql: &str) -> Vec<String> {
        let rows = self
            .session
            .sql(sql)
            .await
            .unwrap_or_else(|error| panic!("{sql}: {error}"));
        let text = |cell| match cell {
            Cell::Null => "NULL".to_owned(),
            Cell::Float(float) => float.to_string(),
            Cell::Exact(text) | Cell::Text(text) => text,
        };
        let rows = answers::rows(&rows.collect_batches().await.unwrap())
            .unwrap()
            .into_iter();
        rows.map(|row| row.into_iter().map(text).collect::<Vec<_>>().join("|"))
            .collect()
    }

    fn origin_bytes(&self) -> u64 {
        self.node.hangar().origins().counters().data_bytes
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn cache_table_returns_when_built_and_the_system_tables_agree() {
    let it = Fixture::start(|_| {}).await;
    let tables =
        "SELECT table_name, files, splits, rows, cached_fraction, cached_bytes FROM hangar.tables";
    assert_eq!(it.rows(tables).await, ["t|2|4|80000|0|0"]);

    let cached = it.rows("CACHE TABLE t").await;
    let bytes = it
        .rows("SELECT sum(bytes) FROM hangar.chunks")
        .await
        .remove(0);
    assert_eq!(cached, [format!("t|12|{bytes}|4|NULL")]);
    assert_eq!(it.rows(tables).await, [format!("t|2|4|80000|1|{bytes}")]);
    let node =
        "SELECT node, built_splits, used_bytes BETWEEN 1 AND capacity_bytes FROM hangar.nodes";
    assert_eq!(it.rows(node).await, ["local|4|true"]);
    let placed = "SELECT count(*) FROM hangar.plan JOIN hangar.chunks USING (node, table_name, file, row_group)";
    assert_eq!(it.rows(placed).await, ["12"]);

    let before = it.origin_bytes();
    assert_eq!(it.rows("SELECT sum(a) FROM t").await, ["3199960000"]);
    assert_eq!(it.origin_bytes(), before);
    let hits = "SELECT DISTINCT column_name, rows, tier, planned FROM hangar.chunks WHERE hits > 0";
    assert_eq!(it.rows(hits).await, ["a|20000|memory|true"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn cache_select_takes_its_columns_of_the_splits_that_can_match() {
    let it = Fixture::start(|_| {}).await;
    it.rows("CACHE SELECT a, s FROM t WHERE a >= 59999").await;
    let held = "SELECT right(file, 9), row_group, column_name FROM hangar.chunks ORDER BY 1, 2, 3";
    let expected = [
        "1.parquet|0|a",
        "1.parquet|0|s",
        "1.parquet|1|a",
        "1.parquet|1|s",
    ];
    assert_eq!(it.rows(held).await, expected);
    it.rows("CACHE TABLE t OPTIONS ('files' = '0.*')").await;
    assert_eq!(it.rows(held).await.len(), 10);
    let partly = "SELECT cached_fraction > 0.5 AND cached_fraction < 1 FROM hangar.tables";
    assert_eq!(it.rows(partly).await, ["true"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn cache_table_says_what_did_not_fit() {
    let it = Fixture::start(|config| config.memory = Some(600_000)).await;
    let report = it.rows("CACHE TABLE t").await.remove(0);
    assert!(
        report.contains("room") || report.contains("budget"),
        "{report}"
    );
    assert_eq!(it.rows("SELECT count(DISTINCT b) FROM t").await, ["80000"]);

    let it = Fixture::start(|_| {}).await;
    let report = it
        .rows("CACHE TABLE t OPTIONS ('replicas' = '2')")
        .await
        .remove(0);
    assert!(
        report.starts_with("t|12|") && report.contains("fewer nodes than replicas"),
        "{report}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn cache_table_names_a_file_that_cannot_be_built() {
    let it = Fixture::start(|_| {}).await;
    let path = it.folder.path().join("1.parquet");
    let mut bytes = std::fs::read(&path).unwrap();
    bytes[4..4000].fill(0xff);
    std::fs::write(&path, bytes).unwrap();
    let error = it.session.sql("CACHE TABLE t").await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unavailable);
    let message = error.to_string();
    assert!(
        message.contains("3 of the 4 splits") && message.contains("1.parquet"),
        "{message}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn uncache_and_drop_return_when_the_chunks_are_gone() {
    let it = Fixture::start(|config| config.fill = Fill::OnRead).await;
    let held =
        "SELECT (SELECT count(*) FROM hangar.chunks) AS n, (SELECT count(*) FROM hangar.results)";
    for statement in ["UNCACHE TABLE t", "DROP TABLE t"] {
        it.rows("CACHE TABLE t").await;
        it.rows("SELECT sum(a) FROM t").await;
        assert_eq!(it.rows(held).await, ["12|1"]);
        it.rows(statement).await;
        assert_eq!(it.rows(held).await, ["0|0"]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn refresh_shows_new_files_to_a_client_that_accepts_old_listings() {
    let it = Fixture::start(|_| {}).await;
    it.rows("SET hangar.max_staleness = '1h'").await;
    it.rows("CACHE TABLE t").await;
    write_parquet(it.folder.path().join("2.parquet"), &numbers(0..5), 10).unwrap();
    assert_eq!(it.rows("SELECT count(*) FROM t").await, ["80000"]);
    it.rows("REFRESH TABLE t").await;
    assert_eq!(it.rows("SELECT count(*) FROM t").await, ["80005"]);
    assert_eq!(it.rows("SELECT count(*) FROM hangar.plan").await, ["5"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_kept_result_holds_no_chunk_in_place() {
    let it = Fixture::start(|_| {}).await;
    it.rows("CACHE TABLE t").await;
    let sql = "SELECT * FROM t LIMIT 100";
    let first = it.rows(sql).await;
    let store = it.node.hangar().store().unwrap();
    // Not through the session, which would drop the result too.
    let control = it.node.hangar().control();
    control
        .wait_applied(control.uncache_table("t").await.unwrap())
        .await
        .unwrap();
    let released = async {
        while store.usage().used_bytes() > 0 {
            tokio::time::sleep(std::time::Duration::from_millis(2)).await;
        }
    };
    tokio::time::timeout(std::time::Duration::from_secs(20), released)
        .await
        .unwrap();
    assert_eq!(
        it.session.sql(sql).await.unwrap().reuse(),
        Some(Reuse::Exact)
    );
    assert_eq!(it.rows(sql).await, first);
}

#[tokio::test(flavor = "multi_thread")]
async fn insert_and_copy_write_to_s3() {
    let (s3, origins) = (S3Server::start().unwrap(), Origins::new());
    origins
        .register(S3Server::URL, s3.store().unwrap())
        .unwrap();
    let it = Fixture::start(|config| config.origins = Some(origins)).await;
    let copy = format!(
        "COPY (SELECT a FROM t WHERE a < 2) TO '{}/p/k=x/0.parquet'",
        S3Server::URL
    );
    assert_eq!(it.rows(&copy).await, ["2"]);
    it.session
        .create_table("p", &format!("{}/p/", S3Server::URL))
        .await
        .unwrap();
    assert_eq!(
        it.rows("INSERT INTO p VALUES (7, 'x'), (8, 'y/z')").await,
        ["2"]
    );
    assert_eq!(
        it.rows("SELECT k, sum(a) FROM p GROUP BY k ORDER BY k")
            .await,
        ["x|8", "y/z|8"]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn what_one_node_defines_or_inserts_the_next_query_on_another_sees() {
    let folder = tempfile::tempdir().unwrap();
    write_parquet(folder.path().join("0.parquet"), &numbers(0..80_000), 20_000).unwrap();
    let location = folder.path().display();
    let cluster = Cluster::start(2, &[&format!("--allow-location={location}")]).await;
    let (one, two) = (cluster.client(0), cluster.client(1));

    one.sql(&format!(
        "CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION '{location}'"
    ))
    .await;
    two.sql("CACHE TABLE t").await;
    assert_eq!(
        one.number("SELECT cached_fraction FROM hangar.tables")
            .await,
        1.0
    );
    two.sql("CREATE VIEW v AS SELECT a FROM t WHERE a % 2 = 0")
        .await;
    assert_eq!(one.number("SELECT count(*) FROM v").await, 40_000.0);
    two.sql("INSERT INTO t VALUES (0, 0, 'new')").await;
    assert_eq!(one.number("SELECT count(*) FROM v").await, 40_001.0);
    two.sql("CREATE OR REPLACE VIEW v AS SELECT a FROM t").await;
    assert_eq!(one.number("SELECT count(*) FROM v").await, 80_001.0);
}
