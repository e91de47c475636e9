use std::os::unix::fs::symlink;

use hangar_datafusion::ErrorKind::*;
use hangar_datafusion::{Access, CacheRequest, ScanRequest};
use hangar_origin::Location;

use super::fixture::*;

#[tokio::test]
async fn a_read_only_session_changes_nothing_however_the_statement_is_wrapped() {
    let lake = Lake::new().await;
    lake.rows("CREATE VIEW v AS SELECT 1").await;
    let reader = lake.session.fork().with_access(Access::ReadOnly);
    let before = lake.hangar.control().state().layout_version;
    let (table, out) = (lake.location("t"), lake.location("out.parquet"));
    for sql in [
        &format!("CREATE EXTERNAL TABLE u STORED AS PARQUET LOCATION '{table}'"),
        &format!("COPY t TO '{out}'"),
        "CREATE VIEW w AS SELECT 1",
        "CREATE TABLE u AS SELECT 1",
        "CREATE SCHEMA s",
        "CREATE FUNCTION f() RETURNS INT RETURN 1",
        "SELECT * INTO u FROM t",
        "SELECT * FROM (SELECT * INTO u FROM t)",
        "INSERT INTO t SELECT * FROM t",
        "WITH x AS (SELECT 1) INSERT INTO t SELECT * FROM t",
        "WITH x AS (INSERT INTO t SELECT * FROM t) SELECT 1",
        "DELETE FROM t",
        "UPDATE t SET a = 0",
        "TRUNCATE TABLE t",
        "DROP TABLE t",
        "DROP VIEW v",
        "DROP SCHEMA hangar CASCADE",
        "CACHE TABLE t",
        "CACHE LAZY SELECT a FROM t",
        "UNCACHE TABLE t",
        "REFRESH TABLE t",
        "SET datafusion.runtime.memory_limit = '1K'",
    ] {
        assert_eq!(
            try_rows(&reader, sql).await.unwrap_err().kind(),
            PermissionDenied,
            "{sql}"
        );
        for wrapper in [
            "EXPLAIN",
            "EXPLAIN ANALYZE",
            "DESCRIBE",
            "PREPARE p AS",
            "SELECT 1;",
        ] {
            let sql = format!("{wrapper} {sql}");
            let kind = try_rows(&reader, &sql).await.expect_err(&sql).kind();
            assert!(
                [PermissionDenied, InvalidArgument].contains(&kind),
                "{sql}: {kind:?}"
            );
        }
    }
    assert_eq!(lake.hangar.control().state().layout_version, before);
    assert_eq!(lake.files(""), ["t/0.parquet"]);
    assert_eq!(rows(&reader, "SELECT count(*) FROM t, v").await, ["10"]);
}

#[tokio::test]
async fn a_read_only_handle_cannot_use_what_an_admin_prepared_or_the_typed_calls() {
    let lake = Lake::new().await;
    let insert = lake
        .session
        .prepare("INSERT INTO t (a) VALUES (1)")
        .await
        .unwrap();
    lake.rows("PREPARE put AS INSERT INTO t (a) VALUES (1)")
        .await;
    let reader = lake.session.with_access(Access::ReadOnly);
    for error in [
        reader.execute(&insert, &[]).await.unwrap_err(),
        reader.sql("EXECUTE put").await.unwrap_err(),
        reader.prepare("DROP TABLE t").await.unwrap_err(),
        reader.cache(&CacheRequest::new("t")).await.unwrap_err(),
        reader.uncache("t").await.unwrap_err(),
        reader.refresh("t").await.unwrap_err(),
        reader
            .create_table("u", &lake.location("t"))
            .await
            .unwrap_err(),
        reader.drop_table("t").await.unwrap_err(),
    ] {
        assert_eq!(error.kind(), PermissionDenied, "{error}");
    }
    assert_eq!(lake.files("t"), ["0.parquet"]);
}

#[tokio::test]
async fn only_settings_that_harm_no_other_session_can_be_changed() {
    let lake = Lake::new().await;
    let reader = lake.session.fork().with_access(Access::ReadOnly);
    for name in [
        "datafusion.runtime.temp_directory",
        "DataFusion.Runtime.memory_limit",
        "datafusion.catalog.location",
        "datafusion.sql_parser.recursion_limit",
    ] {
        assert_eq!(
            lake.session.set(name, "1").unwrap_err().kind(),
            PermissionDenied,
            "{name}"
        );
    }
    let reservation = "datafusion.execution.sort_spill_reservation_bytes";
    assert_eq!(
        reader.set(reservation, "999999999999").unwrap_err().kind(),
        PermissionDenied
    );
    lake.session.set(reservation, "1024").unwrap();
    reader.set("hangar.result_ttl", "0").unwrap();
    reader.set("timezone", "Asia/Tokyo").unwrap();
    reader
        .set("datafusion.optimizer.prefer_hash_join", "false")
        .unwrap();
}

#[tokio::test]
async fn no_statement_reaches_outside_the_allowed_locations() {
    let lake = Lake::with(|options, folder| {
        let allowed = |name| Location::parse(folder.join(name).to_str().unwrap()).unwrap();
        options.allowed_locations = Some(vec![allowed("t"), allowed("open")]);
    })
    .await;
    lake.write("open-secret/0.parquet", &numbers(0..1));
    lake.write("open/fine/0.parquet", &numbers(0..1));
    std::fs::create_dir(lake.path("open/holder")).unwrap();
    symlink(lake.path("open-secret"), lake.path("open/link")).unwrap();
    symlink(
        lake.path("open-secret/0.parquet"),
        lake.path("open/holder/0.parquet"),
    )
    .unwrap();
    symlink(
        lake.path("open-secret/new.parquet"),
        lake.path("open/dangling.parquet"),
    )
    .unwrap();
    let secret = || std::fs::read(lake.path("open-secret/0.parquet")).unwrap();
    let (files, bytes, root) = (lake.files(""), secret(), lake.location(""));

    for location in [
        format!("{root}open-secret"),
        format!("{root}does-not-exist"),
        format!("{root}open/../open-secret"),
        format!("file://{root}open/%2e%2e/open-secret"),
        format!("{root}open*/0.parquet"),
        format!("{root}open/link"),
        format!("{root}open/link/0.parquet"),
        format!("{root}open/holder"),
        format!("{root}open/holder/0.parquet"),
    ] {
        let create = format!("CREATE EXTERNAL TABLE u STORED AS PARQUET LOCATION '{location}'");
        let copy = format!("COPY t TO '{location}' STORED AS PARQUET");
        for sql in [create, copy] {
            assert_fails(&lake.session, &sql, PermissionDenied, "allowed locations").await;
        }
    }
    for (sql, kind) in [
        (
            format!("SELECT * FROM '{root}open-secret/0.parquet'"),
            PermissionDenied,
        ),
        (
            format!("SELECT * FROM read_parquet('{root}open-secret/0.parquet')"),
            InvalidArgument,
        ),
        (
            format!("COPY t TO '{root}open/dangling.parquet'"),
            InvalidArgument,
        ),
        (
            format!("COPY t TO '{root}open/x/' STORED AS CSV PARTITIONED BY (s)"),
            PermissionDenied,
        ),
        (
            format!("EXPLAIN ANALYZE COPY t TO '{root}out.parquet'"),
            Unsupported,
        ),
    ] {
        assert_fails(&lake.session, &sql, kind, "").await;
    }
    assert_eq!((lake.files(""), secret()), (files, bytes));

    let copy = format!("COPY t TO '{root}open/fine/a %2e%2e#?.parquet'");
    assert_eq!(lake.rows(&copy).await, ["10"]);
    assert_eq!(lake.files("open/fine"), ["0.parquet", "a %2e%2e#?.parquet"]);
    lake.session
        .create_table("fine", &lake.location("open/fine"))
        .await
        .unwrap();
    assert_eq!(lake.rows("SELECT count(*) FROM fine").await, ["11"]);
}

#[tokio::test]
async fn a_scans_filter_is_one_expression_and_its_names_are_only_names() {
    let lake = Lake::new().await;
    let scan = ScanRequest::new("t");
    for (request, naming) in [
        (
            scan.clone().with_filter("a > 1; DROP TABLE t"),
            "end of the filter",
        ),
        (
            scan.clone().with_filter("true UNION SELECT * FROM t"),
            "end of the filter",
        ),
        (
            scan.clone().with_filter("a > 1) OR (true"),
            "end of the filter",
        ),
        (scan.clone().with_filter("a > 1 AS x"), "end of the filter"),
        (
            scan.clone().with_filter("a IN (SELECT a FROM t)"),
            "subquery",
        ),
        (scan.clone().with_filter("EXISTS (SELECT 1)"), "subquery"),
        (scan.clone().with_filter("a = (SELECT 1)"), "subquery"),
        (scan.clone().with_filter("sum(a) > 1"), "aggregate"),
        (scan.clone().with_filter("a > $1"), "parameter"),
        (scan.clone().with_filter("a + 1"), "true or false"),
        (scan.clone().with_filter("nope IS NULL"), "nope"),
        (scan.clone().with_filter(""), "expression"),
        (scan.clone().with_columns(["a + 1"]), "a + 1"),
        (scan.clone().with_columns(["A"]), "A"),
    ] {
        let error = lake.session.scan(&request).await.unwrap_err();
        assert_eq!(error.kind(), InvalidArgument, "{request:?}: {error}");
        assert!(error.to_string().contains(naming), "{request:?}: {error}");
    }
    let table = ScanRequest::new("t; DROP TABLE t");
    assert_eq!(
        lake.session.scan(&table).await.unwrap_err().kind(),
        NotFound
    );
}
