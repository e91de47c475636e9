use std::sync::Arc;
use std::time::Duration;

use arrow::array::{Float64Array, Int64Array};
use futures::TryStreamExt;
use hangar_datafusion::ErrorKind::*;
use hangar_datafusion::{ScanRequest, SessionOptions};
use hangar_testkit::eventually;

use super::fixture::*;

fn create(name: &str, location: &str) -> String {
    format!("CREATE EXTERNAL TABLE {name} STORED AS PARQUET LOCATION '{location}'")
}

#[tokio::test]
async fn a_table_is_known_to_every_session_until_it_is_dropped() {
    let lake = Lake::new().await;
    let other = lake.hangar.session(SessionOptions::default()).unwrap();
    lake.rows(&create("\"Odd name\"", &lake.location("t")))
        .await;
    assert_eq!(
        rows(&other, "SELECT sum(a) FROM \"Odd name\"").await,
        ["45"]
    );

    rows(&other, "DROP TABLE \"Odd name\"").await;
    assert_fails(
        &lake.session,
        "SELECT * FROM \"Odd name\"",
        NotFound,
        "Odd name",
    )
    .await;
    assert_fails(&other, "DROP TABLE \"Odd name\"", NotFound, "Odd name").await;
    lake.rows("DROP TABLE IF EXISTS \"Odd name\"").await;
    assert_eq!(lake.files("t"), ["0.parquet"]);
}

#[tokio::test]
async fn a_table_that_cannot_be_read_is_not_stored() {
    let lake = Lake::new().await;
    std::fs::write(lake.path("junk.parquet"), "this is not Parquet at all").unwrap();
    let good = create("u", &lake.location("t"));
    for (sql, kind, naming) in [
        (create("u", &lake.location("missing")), NotFound, "missing"),
        (
            create("u", &lake.location("junk.parquet")),
            InvalidArgument,
            "junk.parquet",
        ),
        (
            create("hangar.u", &lake.location("t")),
            InvalidArgument,
            "hangar.u",
        ),
        (
            create("u (a INT NOT NULL)", &lake.location("t")),
            Unsupported,
            "NOT NULL",
        ),
        (good.replace("PARQUET", "AVRO"), Unsupported, "PARQUET"),
        (
            format!("{good} PARTITIONED BY (day)"),
            InvalidArgument,
            "day",
        ),
        (
            format!("{good} OPTIONS ('aws.secret' 'x')"),
            InvalidArgument,
            "aws.secret",
        ),
        (
            format!("{good} OPTIONS ('heat' = 'warm')"),
            InvalidArgument,
            "warm",
        ),
    ] {
        assert_fails(&lake.session, &sql, kind, naming).await;
    }
    assert_eq!(
        lake.rows("SELECT table_name FROM hangar.tables").await,
        ["t"]
    );
}

#[tokio::test]
async fn a_taken_name_is_refused_kept_or_replaced_as_asked() {
    let lake = Lake::new().await;
    lake.write("u/0.parquet", &numbers(0..3));
    let sql = create("t", &lake.location("u"));
    assert_fails(&lake.session, &sql, AlreadyExists, "\"t\"").await;
    assert_fails(
        &lake.session,
        "CREATE VIEW t AS SELECT 1",
        AlreadyExists,
        "\"t\"",
    )
    .await;
    lake.rows(&sql.replace("TABLE", "TABLE IF NOT EXISTS"))
        .await;
    assert_eq!(lake.rows("SELECT count(*) FROM t").await, ["10"]);

    let replace = sql.replace("CREATE", "CREATE OR REPLACE");
    assert_fails(
        &lake.session,
        &replace.replace("/u'", "/gone'"),
        NotFound,
        "gone",
    )
    .await;
    assert_eq!(lake.rows("SELECT count(*) FROM t").await, ["10"]);
    lake.rows(&replace).await;
    assert_eq!(lake.rows("SELECT count(*) FROM t").await, ["3"]);
}

#[tokio::test]
async fn show_create_gives_a_statement_that_makes_the_table_again() {
    let lake = Lake::new().await;
    lake.write("it's/0.parquet", &numbers(0..3));
    lake.rows(&(create("\"U\"", &lake.location("it''s")) + " OPTIONS (heat = off)"))
        .await;
    let before = lake.hangar.control().state().tables["U"].clone();
    assert!(!before.follows_heat());
    let shown = lake.rows("SHOW CREATE TABLE \"U\"").await.remove(0);
    lake.rows("DROP TABLE \"U\"").await;
    lake.rows(shown.strip_prefix("U|").unwrap()).await;
    assert_eq!(lake.hangar.control().state().tables["U"], before);
}

#[tokio::test]
async fn a_view_follows_its_tables_files_columns_and_definition() {
    let lake = Lake::new().await;
    lake.rows("CREATE VIEW big AS SELECT * FROM t WHERE a >= 8")
        .await;
    lake.rows("CREATE VIEW total (n) AS SELECT sum(a) FROM big")
        .await;
    let other = lake.hangar.session(SessionOptions::default()).unwrap();
    assert_eq!(rows(&other, "SELECT n FROM total").await, ["17"]);

    lake.write(
        "t/0.parquet",
        &batch([("a", Arc::new(Float64Array::from(vec![8.5, 1.0])))]),
    );
    assert_eq!(rows(&other, "SELECT n FROM total").await, ["8.5"]);
    assert_eq!(rows(&other, "SELECT * FROM big").await, ["8.5"]);
    lake.rows("CREATE OR REPLACE VIEW big AS SELECT * FROM t")
        .await;
    assert_eq!(rows(&other, "SELECT n FROM total").await, ["9.5"]);

    assert_fails(&other, "DROP TABLE big", InvalidArgument, "DROP VIEW").await;
    lake.rows("DROP VIEW big").await;
    assert_fails(&other, "SELECT n FROM total", NotFound, "in view \"total\"").await;
}

#[tokio::test]
async fn a_wrong_or_circular_view_is_not_stored() {
    let lake = Lake::new().await;
    lake.rows("CREATE VIEW v AS SELECT a FROM t").await;
    lake.rows("CREATE VIEW w AS SELECT a FROM v").await;
    for (sql, naming) in [
        (
            "CREATE OR REPLACE VIEW v AS SELECT a FROM w",
            "reads itself",
        ),
        ("CREATE OR REPLACE VIEW v AS SELECT nope FROM t", "nope"),
        (
            "CREATE OR REPLACE VIEW v (x, y) AS SELECT a FROM t",
            "2 columns",
        ),
        (
            "CREATE OR REPLACE VIEW v AS SELECT x.a, y.a FROM t x, t y",
            "duplicate",
        ),
    ] {
        assert_fails(&lake.session, sql, InvalidArgument, naming).await;
    }
    assert_eq!(lake.rows("SELECT sum(a) FROM w").await, ["45"]);
}

#[tokio::test]
async fn a_view_means_the_same_under_any_parser_setting() {
    let lake = Lake::new().await;
    lake.rows("CREATE VIEW v AS SELECT arrow_typeof(1.5) AS kind, max(A) AS top FROM T")
        .await;
    lake.rows("SET datafusion.sql_parser.parse_float_as_decimal = true")
        .await;
    lake.rows("SET datafusion.sql_parser.enable_ident_normalization = false")
        .await;
    assert_eq!(lake.rows("SELECT * FROM v").await, ["Float64|9"]);
}

#[tokio::test]
async fn a_setting_reaches_only_its_own_session() {
    let lake = Lake::new().await;
    let (one, two) = (lake.session.fork(), lake.session.fork());
    rows(&one, "SET hangar.max_staleness = '90s'").await;
    rows(&one, "SET TIME ZONE '+05:00'").await;
    let call = one.with_settings([("hangar.max_staleness", "1h")]).unwrap();
    let show = "SHOW hangar.max_staleness";
    assert_eq!(rows(&one, show).await, ["hangar.max_staleness|1m 30s"]);
    assert_eq!(rows(&call, show).await, ["hangar.max_staleness|1h"]);
    assert_eq!(rows(&two, show).await, ["hangar.max_staleness|0s"]);
    assert_eq!(lake.rows(show).await, ["hangar.max_staleness|0s"]);

    let zoned = "SELECT arrow_typeof(now()) LIKE '%+05:00%'";
    assert_eq!(rows(&call, zoned).await, ["true"]);
    assert_eq!(rows(&two, zoned).await, ["false"]);
    assert_eq!(
        rows(&two.with_settings(one.settings()).unwrap(), zoned).await,
        ["true"]
    );
    rows(&one, "RESET timezone").await;
    assert_eq!(rows(&one, zoned).await, ["false"]);
    assert!(
        rows(&one, "SHOW ALL")
            .await
            .contains(&"hangar.max_staleness|1m 30s".to_owned())
    );
}

#[tokio::test]
async fn a_wrong_setting_is_named_and_changes_nothing() {
    let lake = Lake::new().await;
    for (sql, naming) in [
        ("SET hangar.max_staleness = 'soon'", "soon"),
        ("SET hangar.nope = 1", "hangar.nope"),
        ("SET timezone = 'Mars/Olympus'", "Mars/Olympus"),
        (
            "SET datafusion.execution.target_partitions = 1000000000",
            "from 1 to",
        ),
        ("SET datafusion.execution.batch_size = 0", "batch_size"),
        ("SHOW \"datafusion.runtime.'; SELECT 1; --\"", "no setting"),
        ("RESET nope", "nope"),
    ] {
        assert_fails(&lake.session, sql, InvalidArgument, naming).await;
    }
    assert!(lake.session.settings().is_empty());
}

#[tokio::test]
async fn each_query_has_its_own_now() {
    let lake = Lake::new().await;
    let first = lake.rows("SELECT now()").await;
    eventually("now() moves on", async || {
        lake.rows("SELECT now()").await != first
    })
    .await;
    let days = "SELECT count(*) FROM generate_series(current_date, current_date, INTERVAL '1' DAY)";
    assert_eq!(lake.rows(days).await, ["1"]);
    assert!(
        lake.rows("EXPLAIN SELECT now()")
            .await
            .concat()
            .contains("Timestamp")
    );
}

#[tokio::test]
async fn an_unreadable_table_breaks_no_listing_of_the_others() {
    let lake = Lake::new().await;
    lake.write("gone/0.parquet", &numbers(0..1));
    lake.create("gone").await;
    lake.rows("CREATE VIEW v AS SELECT b FROM t").await;
    std::fs::write(lake.path("gone/0.parquet"), "no longer Parquet").unwrap();

    let public = "WHERE table_schema = 'public'";
    let tables = format!("SELECT table_name, table_type FROM information_schema.tables {public}");
    assert_eq!(
        lake.rows(&tables).await,
        ["gone|BASE TABLE", "t|BASE TABLE", "v|VIEW"]
    );
    let columns =
        format!("SELECT table_name, column_name FROM information_schema.columns {public}");
    assert_eq!(lake.rows(&columns).await, ["t|a", "t|b", "t|s", "v|b"]);
    assert!(
        lake.rows("SHOW TABLES")
            .await
            .contains(&"datafusion|hangar|chunks|VIEW".to_owned())
    );
    assert_eq!(lake.rows("SHOW COLUMNS FROM v").await, ["b|Int64|YES"]);
    let survey = "SELECT table_name, files, rows, error LIKE '%0.parquet%' FROM hangar.tables";
    assert_eq!(
        lake.rows(survey).await,
        ["gone|NULL|NULL|true", "t|1|10|NULL"]
    );
}

#[tokio::test]
async fn a_query_restarts_when_a_listed_file_has_changed() {
    let lake = Lake::new().await;
    lake.rows("SET hangar.max_staleness = '1h'").await;
    assert_eq!(lake.rows("SELECT sum(a) FROM t").await, ["45"]);
    lake.write(
        "t/0.parquet",
        &batch([("a", Arc::new(Float64Array::from(vec![0.25, 0.5])))]),
    );
    assert_eq!(lake.rows("SELECT sum(a + a) FROM t").await, ["1.5"]);
}

#[tokio::test]
async fn a_change_after_the_first_row_fails_and_names_the_file() {
    let lake = Lake::new().await;
    let write_all = |value| {
        let column = Arc::new(Int64Array::from(vec![value; 10_000]));
        for file in 0..64 {
            lake.write(
                &format!("many/{file:02}.parquet"),
                &batch([("a", column.clone())]),
            );
        }
    };
    write_all(1);
    lake.create("many").await;
    lake.rows("SET datafusion.execution.target_partitions = 1")
        .await;
    let mut rows = lake.session.sql("SELECT a FROM many").await.unwrap();
    write_all(2);
    let error = loop {
        match rows.try_next().await {
            Ok(batch) => assert_eq!(lines(&[batch.expect("an error").slice(0, 1)]), ["1"]),
            Err(error) => break error,
        }
    };
    assert_eq!(error.kind(), Aborted);
    assert!(
        error.to_string().contains(&lake.location("many/")),
        "{error}"
    );
    assert!(rows.try_next().await.unwrap().is_none());
    assert_eq!(lake.session.result_cache_stats().entries, 0);
}

#[tokio::test]
async fn a_scan_gives_the_columns_and_rows_asked_for() {
    let lake = Lake::new().await;
    let request = ScanRequest::new("t")
        .with_columns(["b", "a"])
        .with_filter("t.a > 7 -- why");
    let schema = lake.session.scan_schema(&request).await.unwrap();
    let rows = lake.session.scan(&request).await.unwrap();
    assert_eq!(*rows.schema(), schema);
    assert_eq!(read(rows).await, ["2|8", "0|9"]);

    let no_columns = ScanRequest::new("t")
        .with_columns([""; 0])
        .with_filter("b = 0");
    let batches = lake
        .session
        .scan(&no_columns)
        .await
        .unwrap()
        .collect_batches()
        .await
        .unwrap();
    assert_eq!(
        batches.iter().map(|batch| batch.num_rows()).sum::<usize>(),
        4
    );
}

#[tokio::test]
async fn a_scan_of_pinned_splits_reads_those_alone_or_fails() {
    let lake = Lake::new().await;
    lake.write("t/1.parquet", &numbers(10..12));
    let table = lake.session.table("t").await.unwrap();
    let scan = async |split: usize, column| {
        let only = Arc::new(table.only(vec![table.splits()[split].clone()]));
        lake.session
            .scan(
                &ScanRequest::new("t")
                    .with_columns([column])
                    .with_pinned(only),
            )
            .await
    };
    assert_eq!(read(scan(0, "a").await.unwrap()).await.len(), 10);
    assert_eq!(read(scan(1, "a").await.unwrap()).await, ["10", "11"]);
    lake.write("t/1.parquet", &numbers(20..22));
    assert_eq!(scan(1, "b").await.unwrap_err().kind(), Aborted);
}

#[tokio::test]
async fn caching_with_no_node_gives_up_and_says_so() {
    let lake =
        Lake::with(|options, _| options.limits.cache_patience = Duration::from_millis(20)).await;
    assert_fails(&lake.session, "CACHE TABLE t", Unavailable, "0 of 0 splits").await;
}

#[tokio::test]
async fn cache_statements_become_rules_only_if_they_are_right() {
    let lake = Lake::new().await;
    lake.rows("CREATE VIEW v AS SELECT * FROM t").await;
    for (sql, kind, naming) in [
        ("CACHE TABLE nope", NotFound, "nope"),
        (
            "CACHE TABLE t OPTIONS ('replicas' = '0')",
            InvalidArgument,
            "replicas",
        ),
        (
            "CACHE TABLE t OPTIONS ('replicas' = 'two')",
            InvalidArgument,
            "two",
        ),
        (
            "CACHE TABLE t OPTIONS ('colour' = 'red')",
            InvalidArgument,
            "colour",
        ),
        (
            "CACHE TABLE t OPTIONS (priority 1, priority 2)",
            InvalidArgument,
            "twice",
        ),
        ("CACHE SELECT nope FROM t", InvalidArgument, "nope"),
        (
            "CACHE SELECT a FROM t WHERE nope > 1",
            InvalidArgument,
            "nope",
        ),
        (
            "CACHE SELECT a FROM t WHERE a IN (SELECT 1)",
            InvalidArgument,
            "subquery",
        ),
        (
            "CACHE SELECT a FROM t LIMIT 1",
            InvalidArgument,
            "CACHE SELECT",
        ),
        (
            "CACHE SELECT sum(a) FROM t",
            InvalidArgument,
            "CACHE SELECT",
        ),
        (
            "CACHE SELECT t.a FROM t JOIN t u ON true",
            InvalidArgument,
            "CACHE SELECT",
        ),
        ("CACHE SELECT a FROM v", InvalidArgument, "CACHE SELECT"),
        ("UNCACHE TABLE nope", NotFound, "nope"),
        ("REFRESH TABLE nope", NotFound, "nope"),
    ] {
        assert_fails(&lake.session, sql, kind, naming).await;
    }
    let rules = "SELECT column_names, condition, priority, replicas FROM hangar.layouts";
    assert!(lake.rows(rules).await.is_empty());

    lake.rows("cache lazy table T options ('replicas' = '2', priority = -3);")
        .await;
    lake.rows("CACHE LAZY SELECT s, x.a FROM t x WHERE x.b > 1 OPTIONS ('priority' '7')")
        .await;
    assert_eq!(lake.rows(rules).await, ["NULL|NULL|-3|2", "a, s|b > 1|7|1"]);
    lake.rows("UNCACHE TABLE t").await;
    lake.rows("UNCACHE TABLE IF EXISTS nope").await;
    assert!(lake.rows(rules).await.is_empty());
}
